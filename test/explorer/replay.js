// Runs the one schedule that a failed exploration printed, so that it can be debugged.
import { shippedCore } from './core.js';
import { replay } from './explore.js';
import { scenarios } from './scenarios.js';

const [name, fault, schedule] = JSON.parse(process.argv[2]);
const scenario = scenarios.find((candidate) => candidate.name === name);
replay(new scenario.World(shippedCore, scenario), fault, schedule);
console.log('This schedule passes.');
