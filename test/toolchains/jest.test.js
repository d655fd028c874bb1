const library = require('slabpool');
const { SlotRunner } = require('slabpool/piscina');

require('./suite.cjs')(globalThis, jest, library, SlotRunner);
