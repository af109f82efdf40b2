// Draws a sky, encodes it as BC6H on the GPU, and offers the blocks as a .dds file.
import { createEncoder } from "./bc6h.js";

export const WIDTH = 256;
export const HEIGHT = 128;

/**
 * A gradient with a sun, as RGBA halves.
 * @returns {Float16Array}
 */
export function drawSky() {
  const halves = new globalThis.Float16Array(WIDTH * HEIGHT * 4);
  for (let y = 0; y < HEIGHT; y++) {
    for (let x = 0; x < WIDTH; x++) {
      const haze = y / HEIGHT;
      const sun = 2000 / (1 + (x - 170) ** 2 + (y - 40) ** 2) ** 1.5;
      halves.set([0.1 + 0.6 * haze + sun, 0.3 + 0.5 * haze + 0.9 * sun, 0.9 + 0.7 * sun, 1], (y * WIDTH + x) * 4);
    }
  }
  return halves;
}

/**
 * A DDS file of one level of unsigned BC6H.
 * @param {Uint8Array} blocks
 * @returns {Blob}
 */
function ddsFile(blocks) {
  const fourLetters = (text) => new Uint32Array(new TextEncoder().encode(text).buffer)[0];
  const header = new Uint32Array(37);
  // The header's size and flags, the texture's size, and one level.
  header.set([fourLetters("DDS "), 124, 0x81007, HEIGHT, WIDTH, blocks.length, 0, 1]);
  // A pixel format that defers to the DX10 header, and the flag of a texture.
  header.set([32, 4, fourLetters("DX10"), 0, 0, 0, 0, 0, 0x1000], 19);
  // DXGI_FORMAT_BC6H_UF16, in two dimensions, with one layer.
  header.set([95, 3, 0, 1, 0], 32);
  return new Blob([header, blocks]);
}

const status = document.getElementById("bc6h");
try {
  const adapter = await navigator.gpu?.requestAdapter();
  if (!adapter) throw new Error("This browser offers no WebGPU adapter.");
  const response = await fetch("bc6h.wgsl");
  if (!response.ok) throw new Error("bc6h.wgsl is missing: the top of index.html says how to make it.");
  const encode = await createEncoder(await adapter.requestDevice(), await response.text());

  const halves = drawSky();
  const blocks = await encode(halves, WIDTH, HEIGHT);
  const href = URL.createObjectURL(ddsFile(blocks));
  const link = Object.assign(document.createElement("a"), { href, download: "sky.dds", textContent: "sky.dds" });
  status.replaceChildren(`A sky of ${WIDTH} × ${HEIGHT} went from ${halves.byteLength} bytes to ${blocks.length}: `, link);
} catch (error) {
  status.textContent = error.message;
}
