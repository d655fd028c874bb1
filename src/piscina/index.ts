export type { Payload } from '../pool/lease.js';
export type { TaskInput } from './input.js';
export { SlotRunner, type SlotRunnerOptions } from './slot-runner.js';
export { slotTask, type TaskContext } from './slot-task.js';
export type { RunOptions } from './task.js';
