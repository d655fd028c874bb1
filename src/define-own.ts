/**
 * As `Object.assign`, for properties that `target` inherits from a built-in prototype. Where that prototype is frozen,
 * as under `--frozen-intrinsics`, an assignment to one of them can throw.
 */
export function defineOwn<Target extends object, Added extends object>(target: Target, added: Added): Target & Added {
  return Object.defineProperties(target, Object.getOwnPropertyDescriptors(added)) as Target & Added;
}
