import { move } from 'piscina';
import { slotTask } from 'slabpool/piscina';
import { touch } from './payload.js';

export const slot = slotTask((payload) => touch(payload.slice()));

export const empty = (): number => 0;

export const shared = (bytes: Uint8Array): number => touch(bytes);

export function clone(bytes: Uint8Array): Uint8Array {
  touch(bytes);
  return bytes;
}

export function transfer(buffer: ArrayBuffer): unknown {
  touch(new Uint8Array(buffer));
  return move(buffer);
}
