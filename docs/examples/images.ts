// An image job in two stages on one slot: a worker inverts the pixels under a mask, and another makes the thumbnail.
import sharp from 'sharp';
import { SlotRunner } from 'slabpool/piscina';

const runner = new SlotRunner({ filename: new URL('../../workers/images.js', import.meta.url), dispatch: 'shared' });
const tasks = runner.tasks<typeof import('../../workers/images.js')>();

const [width, height] = [640, 480];
const mask = new Uint8Array(width * height).fill(1);

async function thumbnailOf(shade: number): Promise<Buffer> {
  const background = { r: shade, g: shade, b: shade };
  const pixels = await sharp({ create: { width, height, channels: 3, background } })
    .raw()
    .toBuffer();
  const { lease } = await tasks.invert({ pixels, mask }, { keep: true });
  return tasks.thumbnail(lease, { data: { width, height, toWidth: 32 }, timeout: 30_000 });
}

for (const [index, png] of (await Promise.all([0, 100, 200].map(thumbnailOf))).entries()) {
  const [{ width, height, format }, { channels }] = await Promise.all([sharp(png).metadata(), sharp(png).stats()]);
  console.log(`thumbnail ${index}: ${width}x${height} ${format}, brightness ${channels[0].mean}`);
}

await runner.close();
