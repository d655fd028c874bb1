const PAGE = 4096;

/** Reads and changes one byte in each page, so that a task costs what moving its payload costs. Returns the last. */
export function touch(bytes: Uint8Array): number {
  for (let at = (bytes.length - 1) % PAGE; at < bytes.length; at += PAGE) bytes[at]++;
  return bytes[bytes.length - 1];
}
