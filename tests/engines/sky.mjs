// A Radiance panorama in which no two directions look alike, with a sun that is too bright for f16.

const WIDTH = 256;
const HEIGHT = 128;

function light(x, y) {
  if (Math.hypot(x - 0.62 * WIDTH, y - 0.3 * HEIGHT) < 0.7) return [120000, 110000, 90000];
  const angle = (2 * Math.PI * x) / WIDTH;
  const isGround = y > HEIGHT * (0.55 + 0.06 * Math.sin(3 * angle) + 0.04 * Math.cos(5 * angle + 1));
  const hue = [0, 1, 2].map((channel) => 0.55 + 0.45 * Math.cos(angle + (2 * Math.PI * channel) / 3));
  return hue.map((value) => value * (isGround ? 0.1 : 0.3 + y / HEIGHT));
}

/** The file's bytes. Each scanline is run-length coded, as literal runs of 128. */
export function drawnSky() {
  const bytes = [];
  for (let y = 0; y < HEIGHT; y++) {
    const pixels = Array.from({ length: WIDTH }, (_, x) => {
      const colour = light(x, y);
      const exponent = Math.floor(Math.log2(Math.max(...colour))) + 1;
      return [...colour.map((value) => Math.floor(value * 2 ** (8 - exponent))), exponent + 128];
    });
    bytes.push(2, 2, WIDTH >> 8, WIDTH & 255);
    for (const component of [0, 1, 2, 3]) {
      for (let x = 0; x < WIDTH; x += 128) bytes.push(128, ...pixels.slice(x, x + 128).map((pixel) => pixel[component]));
    }
  }
  return Buffer.concat([Buffer.from(`#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n-Y ${HEIGHT} +X ${WIDTH}\n`), Buffer.from(bytes)]);
}
