import { fileURLToPath } from 'node:url';

/** The lowest level of the peer, which neither zeroes a block nor makes a view of it. */
interface PeerBuffer {
  malloc(bytes: number): number;
  free(address: number): boolean;
}

interface PeerModule {
  MemoryHeap: new (config: unknown) => { buffers: PeerBuffer[]; getSharedMemory(): unknown };
}

const BUNDLE = new URL('peer.bundle.js', import.meta.url);

/** `@daneren2005/shared-memory-objects` is published as TypeScript, for browsers. */
export async function bundlePeer(): Promise<void> {
  const { build } = await import('rolldown');
  await build({
    input: '@daneren2005/shared-memory-objects',
    // Its lock sleeps, and does not only spin, where it finds `WorkerGlobalScope`.
    output: { file: fileURLToPath(BUNDLE), banner: 'const self = { WorkerGlobalScope: true };' },
    transform: { define: { 'import.meta.env.MODE': '"production"' } },
    logLevel: 'silent',
  });
}

export function loadPeer(): Promise<PeerModule> {
  return import(BUNDLE.href);
}
