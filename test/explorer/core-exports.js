export * from '../../build/src/core/arena.js';
export * from '../../build/src/core/audit.js';
export * from '../../build/src/core/batches.js';
export * from '../../build/src/core/census.js';
export * from '../../build/src/core/control.js';
export * from '../../build/src/core/handles.js';
export * from '../../build/src/core/loans.js';
export * from '../../build/src/core/memory-map.js';
