import * as library from 'slabpool';
import { SlotRunner } from 'slabpool/piscina';
import * as vitest from 'vitest';
import defineSuite from './suite.cjs';

defineSuite(vitest, vitest.vi, library, SlotRunner);
