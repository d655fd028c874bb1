import { workerData } from 'node:worker_threads';
import { move } from 'piscina';
import { slotTask } from 'slabpool/piscina';
import { think } from './payload.js';

// Tinypool wraps the worker's data in an array.
const { rounds } = [workerData].flat().at(-1) as { rounds: number };

export const slot = slotTask((payload) => think(payload.slice(), rounds));

export const shared = (bytes: Uint8Array): number => think(bytes, rounds);

export function clone(bytes: Uint8Array): Uint8Array {
  think(bytes, rounds);
  return bytes;
}

export function transfer(buffer: ArrayBuffer): unknown {
  think(new Uint8Array(buffer), rounds);
  return move(buffer);
}
