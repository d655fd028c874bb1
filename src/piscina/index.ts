export type { Payload } from './protocol.js';
export { SlotRunner, type SlotRunnerOptions } from './slot-runner.js';
export { slotTask, type TaskContext } from './slot-task.js';
export type { RunOptions, TaskInput } from './task.js';
