/** Milliseconds for which a commit may keep the gate shut while threads come out, after so many failures. */
export const shutTime = (failures: number): number => Math.min(16, 2 ** (failures + 1));

/** The rest after it gave up again. A thread that is paused inside costs the others at most a fifth of their time. */
export const restTime = (failures: number): number => 4 * shutTime(failures);
