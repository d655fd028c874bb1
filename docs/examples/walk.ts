import { t } from 'slabpool';

/** The Collatz steps from `start` down to 1. Every thread imports this one layout. */
export const Walk = t.struct({ start: t.u32, steps: t.bounded(t.u32, 300) });
