import { Piscina } from 'piscina';
import { gzipBlocks } from '../../workers/gzip-blocks.js';

export default function compress(body: Uint8Array): unknown {
  const gzipped = gzipBlocks(body, () => {});
  // A small Buffer lies in Node's pool of buffers, which cannot be moved and would be cloned whole.
  const own = gzipped.byteLength === gzipped.buffer.byteLength ? gzipped : new Uint8Array(gzipped);
  return Piscina.move(own as never);
}
