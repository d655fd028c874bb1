export default function invert(pixels: Uint8Array): Uint8Array {
  for (let i = 0; i < pixels.length; i++) pixels[i] ^= 0xff;
  return pixels;
}
