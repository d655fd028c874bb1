import { types } from 'node:util';

/**
 * The structured clone of `root`, made of the classes of `global`. Node's own would use those of the harness, which the
 * code under test would not take for plain objects. `moved` maps each transferred port to its successor.
 */
export function clone(root, global, moved = new Map()) {
  const copies = new Map(moved);
  const copy = (value) => {
    if (typeof value === 'function' || typeof value === 'symbol') throw cloneError(String(value));
    if (typeof value !== 'object' || value === null || types.isSharedArrayBuffer(value)) return value;
    if (value instanceof Blob) return value;
    if (copies.has(value)) return copies.get(value);
    if (types.isArrayBuffer(value)) return keep(value, new global.Uint8Array(new Uint8Array(value)).buffer);
    if (types.isTypedArray(value)) {
      return keep(value, new global[value[Symbol.toStringTag]](copy(value.buffer), value.byteOffset, value.length));
    }
    if (types.isNativeError(value)) {
      const error = keep(value, new (global[value.name] ?? global.Error)(value.message));
      if ('cause' in value) Object.defineProperty(error, 'cause', { value: copy(value.cause), configurable: true });
      return Object.assign(error, { stack: value.stack });
    }
    if (types.isMap(value)) return keep(value, new global.Map(Array.from(value, (entry) => entry.map(copy))));
    if (types.isSet(value)) return keep(value, new global.Set(Array.from(value, copy)));
    const object = keep(value, Array.isArray(value) ? new global.Array(value.length) : new global.Object());
    for (const key of Object.keys(value)) object[key] = copy(value[key]);
    return object;
  };
  const keep = (value, made) => copies.set(value, made).get(value);
  return copy(root);
}

export function detach(transferList) {
  const buffers = transferList.filter(types.isArrayBuffer);
  if (buffers.some(({ byteLength }) => byteLength === 0)) throw cloneError('A detached ArrayBuffer');
  if (buffers.length > 0) structuredClone(null, { transfer: buffers });
}

function cloneError(what) {
  return new DOMException(`${what} could not be cloned.`, 'DataCloneError');
}
