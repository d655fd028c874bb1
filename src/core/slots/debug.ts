import { SlabError } from '../../errors.js';
import { libraryFolders } from '../../location.js';
import { Bytes, type ClassMap, Header, SITE_TEXT_WORDS, Slot } from '../words/memory-map.js';
import { type Slab, ZEROS } from './slab.js';

const POISON = Buffer.alloc(4096, 0xdd);

const SITE_FRAMES = 3;

function stackFrames(): string[] {
  const limit = Error.stackTraceLimit;
  // Under `--frozen-intrinsics` an assignment would throw.
  const isRaised = Reflect.set(Error, 'stackTraceLimit', 24);
  try {
    return String(new Error().stack).split('\n').slice(1);
  } finally {
    if (isRaised) Error.stackTraceLimit = limit;
  }
}

/** The text of each place that created an item, in shared memory so that the controller can read every thread's. */
export class Sites {
  readonly #words: Int32Array;
  readonly #textAt: number;
  readonly #known = new Map<string, number>();
  readonly #skipped = [...libraryFolders(), 'node:internal'];

  constructor(words: Int32Array, textAt: number) {
    this.#words = words;
    this.#textAt = textAt;
  }

  /** Names the code that called into the library. 0 once the text is full. */
  here(): number {
    const frames = stackFrames();
    const callers = frames.filter((frame) => !this.#skipped.some((place) => frame.includes(place)));
    // In a bundle the library's frames look like its caller's, so all are kept.
    const isBundled = callers.length === 0 || callers[0] === frames[0];
    const text = (isBundled ? frames : callers.slice(0, SITE_FRAMES)).join('\n');
    const site = this.#known.get(text) ?? this.#add(text);
    if (site !== 0) this.#known.set(text, site);
    return site;
  }

  textOf(site: number): string {
    if (site === 0) return '    at an unrecorded place';
    return Buffer.from(this.#words.buffer, (site + 1) * 4, this.#words[site]).toString();
  }

  #add(text: string): number {
    const byteLength = Buffer.byteLength(text);
    const size = 1 + Math.ceil(byteLength / 4);
    if (Atomics.load(this.#words, Header.SiteTextUsed) + size > SITE_TEXT_WORDS) return 0;
    const start = Atomics.add(this.#words, Header.SiteTextUsed, size);
    if (start + size > SITE_TEXT_WORDS) return 0;
    const site = this.#textAt + start;
    this.#words[site] = byteLength;
    Buffer.from(this.#words.buffer, (site + 1) * 4, byteLength).write(text);
    return site;
  }
}

/** Debug mode for one size class. Callers hold the slot alone. */
export class Debug {
  readonly sites: Sites;
  readonly #words: Int32Array;
  readonly #map: ClassMap;
  readonly #slab: Slab;

  constructor(words: Int32Array, map: ClassMap, slab: Slab, sites: Sites) {
    this.#words = words;
    this.#map = map;
    this.#slab = slab;
    this.sites = sites;
  }

  recordSite(slot: number, site: number): void {
    this.#words[this.#map.sitesAt + slot] = site;
  }

  siteOf(slot: number): string {
    return this.sites.textOf(this.#words[this.#map.sitesAt + slot]);
  }

  poison(slot: number): void {
    this.#slab.bytesOf(slot).fill(POISON);
    this.#words[this.#lengthAt(slot)] = Bytes.Poisoned;
  }

  /** Call it before any write to the slot's bytes. */
  revive(slot: number): void {
    this.#words[this.#lengthAt(slot)] = 0;
    this.recordSite(slot, this.sites.here());
  }

  /** Also true once its pages have gone back, which turns their poison to zeros. */
  isPoisoned(slot: number): boolean {
    return this.#words[this.#lengthAt(slot)] < 0;
  }

  /** The report of a write to a free slot, if there was one. */
  findDamage(slot: number): SlabError | null {
    if (!this.isPoisoned(slot)) return null;
    const isReturned = this.#words[this.#lengthAt(slot)] === Bytes.Returned;
    const bytes = this.#slab.bytesOf(slot);
    for (let start = 0; start < bytes.length; start += POISON.length) {
      const page = bytes.subarray(start, start + POISON.length);
      if (POISON.compare(page, 0, page.length, 0, page.length) === 0) continue;
      if (isReturned && ZEROS.compare(page, 0, page.length, 0, page.length) === 0) continue;
      const index = page.findIndex((byte) => byte !== POISON[0] && (byte !== 0 || !isReturned));
      if (index < 0) continue;
      const offset = start + index;
      return new SlabError(
        'SLAB_CORRUPT',
        `Write after free: slot ${slot} was changed at byte ${offset} after its item was destroyed. ` +
          `Look for a raw view that outlived the item created\n${this.siteOf(slot)}`,
      );
    }
    return null;
  }

  #lengthAt(slot: number): number {
    return this.#map.slotsAt + slot * Slot.Size + Slot.Length;
  }
}
