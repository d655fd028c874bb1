export type { Payload, TaskInput } from './input.js';
export { SlotRunner, type SlotRunnerOptions } from './slot-runner.js';
export { slotTask, type TaskContext } from './slot-task.js';
export type { RunOptions } from './task.js';
