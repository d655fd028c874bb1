// The same job on slots: each image is copied in once, changed in place, and read in place.
import { createHash } from 'node:crypto';
import { SlotRunner } from 'slabpool/piscina';

const runner = new SlotRunner({
  filename: new URL('../../workers/invert-after.js', import.meta.url),
  dispatch: 'shared',
});

const images = Array.from({ length: 16 }, (_, shade) => Buffer.alloc(2 ** 20, shade));
for await (const { payload } of runner.map(images))
  console.log(createHash('sha1').update(payload.slice()).digest('hex'));

await runner.close();
