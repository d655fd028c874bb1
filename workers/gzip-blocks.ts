import { gzipSync } from 'node:zlib';

const BLOCK = 2 ** 18;

/** Gzip files that are joined are one gzip file, so the work can be cut into blocks and stopped between them. */
export function gzipBlocks(body: Uint8Array, beforeNextBlock: () => void): Buffer {
  const blocks = [gzipSync(body.subarray(0, BLOCK))];
  for (let at = BLOCK; at < body.length; at += BLOCK) {
    beforeNextBlock();
    blocks.push(gzipSync(body.subarray(at, at + BLOCK)));
  }
  return Buffer.concat(blocks);
}
