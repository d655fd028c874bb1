export type { Payload } from '../pool/lease.js';
export type { TaskInput } from './input.js';
export type { MapOptions, Mapped } from './map.js';
export type { RunOptions } from './run-options.js';
export { SlotRunner, type SlotRunnerOptions } from './slot-runner.js';
export type { Kept, RunnerStats } from './task.js';
export type { TaskCall, TasksOf } from './typed-tasks.js';
export type { Parts } from './worker/parts.js';
export { type SlotTask, slotTask, type TaskContext } from './worker/slot-task.js';
