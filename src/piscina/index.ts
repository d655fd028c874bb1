export type { Payload } from '../pool/lease.js';
export type { TaskInput } from './input.js';
export type { MapOptions, Mapped } from './map.js';
export type { Parts } from './parts.js';
export type { RunOptions } from './run-options.js';
export { SlotRunner, type SlotRunnerOptions } from './slot-runner.js';
export { slotTask, type TaskContext } from './slot-task.js';
export type { Kept, RunnerStats } from './task.js';
export type { SlotTask, TaskCall, TasksOf } from './typed-tasks.js';
