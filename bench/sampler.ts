// One contender of one comparison, in a process of its own. It answers each message with one sample.
import { comparisons } from './comparisons/index.js';

const [id, name] = process.argv.slice(2);
const [{ contenders }] = comparisons.filter((comparison) => comparison.id === id);
const sample = await contenders[name]();
process.on('message', async () => process.send?.(await sample())).on('disconnect', () => process.exit());
process.send?.('ready');
