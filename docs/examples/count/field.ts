/** Returns the field's value in a parsed line, or `undefined` if it is missing. */
export type FieldReader = (record: unknown) => unknown;

/** Only what the line itself holds counts, and not `constructor`, or the `length` of an array or a string. */
function childOf(value: unknown, key: string): unknown {
  if (typeof value !== 'object' || value === null || !Object.hasOwn(value, key)) return undefined;
  return key === 'length' && Array.isArray(value) ? undefined : (value as Record<string, unknown>)[key];
}

/** Many logs have keys such as `"http.status"`, so where a dot leads to nothing it is tried as a part of the key. */
export function fieldReader(field: string): FieldReader {
  const names = field.split('.');
  /** For each name, the keys that begin with it, the shortest first. */
  const keys = names.map((_, from) => names.slice(from).map((_, more) => names.slice(from, from + more + 1).join('.')));
  function read(value: unknown, from: number): unknown {
    if (from === names.length || value === undefined) return value;
    for (let more = 0; more < keys[from].length; more++) {
      const found = read(childOf(value, keys[from][more]), from + more + 1);
      if (found !== undefined) return found;
    }
    return undefined;
  }
  return (record) => read(record, 0);
}
