// The same job on slots: each image is copied in once, changed in place, and read in place.
import { createHash } from 'node:crypto';
import { createPool } from 'slabpool';
import { SlotRunner } from 'slabpool/piscina';

const pool = createPool({ slotSize: 2 ** 20, maxCapacity: 8 });
const runner = new SlotRunner({ pool, filename: new URL('../../workers/invert-after.js', import.meta.url) });

const images = Array.from({ length: 16 }, (_, shade) => Buffer.alloc(2 ** 20, shade));
const digest = (pixels: Uint8Array): string => createHash('sha1').update(pixels).digest('hex');
const digests = await Promise.all(images.map((image) => runner.run(image, { read: (slot) => digest(slot.slice()) })));
console.log(digests.join('\n'));

await runner.close();
await pool.close();
