import sharp from 'sharp';
import { slotTask } from 'slabpool/piscina';

type Picture = { pixels: Uint8Array; mask: Uint8Array };
type Sizes = { width: number; height: number; toWidth: number };

export const invert = slotTask((_, { parts: { pixels, mask } }: { parts: Picture }) => {
  for (let at = 0; at < pixels.length; at++) if (mask[Math.floor(at / 3)]) pixels[at] = 255 - pixels[at];
});

/** Sharp reads the pixels in place, so the task must not end before it has. */
export const thumbnail = slotTask((_, { parts, data }: { parts: Picture; data: Sizes }) => {
  const raw = { width: data.width, height: data.height, channels: 3 } as const;
  return sharp(parts.pixels, { raw }).resize(data.toWidth).png().toBuffer();
});
