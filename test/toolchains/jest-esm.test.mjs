import { jest } from '@jest/globals';
import * as library from 'slabpool';
import { SlotRunner } from 'slabpool/piscina';
import defineSuite from './suite.cjs';

defineSuite(globalThis, jest, library, SlotRunner);
