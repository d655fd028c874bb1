// A piscina job as it often starts: each image is cloned to the worker, and cloned back.
import { createHash } from 'node:crypto';
import { Piscina } from 'piscina';

const piscina = new Piscina({ filename: new URL('../../workers/invert-before.js', import.meta.url).href });

const images = Array.from({ length: 16 }, (_, shade) => Buffer.alloc(2 ** 20, shade));
const digest = (pixels: Uint8Array): string => createHash('sha1').update(pixels).digest('hex');
const digests = await Promise.all(images.map(async (image) => digest(await piscina.run(image))));
console.log(digests.join('\n'));

await piscina.close();
