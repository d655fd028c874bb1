import assert from 'node:assert/strict';

/** Applies each `[from, to]` once. An edit that finds nothing would prove nothing, so it throws. */
export function mutate(source, ...edits) {
  return edits.reduce((text, [from, to]) => {
    const edited = text.replace(from, to);
    assert(edited !== text, `the source has no ${from}`);
    return edited;
  }, source);
}
