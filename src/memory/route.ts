/*
 * `(fine ? USUAL : UNUSUAL).divert(general, ...)` means `if (!fine) general(...)`, for code that is inlined into loops.
 *
 * V8 hoists nothing out of a loop that has an inlined `if` with an arm that has never run. A call on one of two classes
 * has no such arm: until the second class is seen, it is one comparison. From Node 22 on, that halves an access.
 */

type General<Subject> = (subject: Subject, first: unknown, second: unknown) => unknown;

export interface Route {
  /** Says whether it called `general`. */
  divert<Subject>(general: General<Subject>, subject: Subject, first?: unknown, second?: unknown): boolean;
}

class Usual implements Route {
  divert(): boolean {
    return false;
  }
}

class Unusual implements Route {
  divert<Subject>(general: General<Subject>, subject: Subject, first?: unknown, second?: unknown): boolean {
    general(subject, first, second);
    return true;
  }
}

export const USUAL: Route = new Usual();
export const UNUSUAL: Route = new Unusual();
