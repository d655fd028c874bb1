// What `npm start` runs. It loads only the program that the arguments ask for.
import { parseArgs } from 'node:util';
import { USAGE } from './command/arguments.js';

// npm runs scripts in the package's folder, and the user's paths are relative to their own.
if (process.env.npm_lifecycle_event === 'start') process.chdir(process.env.INIT_CWD ?? '.');

if (process.argv.length === 2) await import('./count/demo.js');
else if (process.argv.length === 3 && process.argv[2] === '--help') console.log(USAGE);
else if ('count-by' in parseArgs({ strict: false }).values) await import('./count/main.js');
else await import('./search/main.js');
