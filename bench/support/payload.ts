/** Reads and changes one byte in each page, so that a task costs what moving its payload costs. Returns the last. */
export function touch(bytes: Uint8Array): number {
  for (let at = (bytes.length - 1) % 4096; at < bytes.length; at += 4096) bytes[at]++;
  return bytes[bytes.length - 1];
}

/** Hashes the bytes `rounds` times into the first, and then touches them. */
export function think(bytes: Uint8Array, rounds: number): number {
  let hash = 0;
  for (let round = 0; round < rounds; round++) {
    for (let at = 0; at < bytes.length; at++) hash = Math.imul(hash ^ bytes[at], 16_777_619);
  }
  bytes[0] = hash;
  return touch(bytes);
}
