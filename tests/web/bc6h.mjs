// Compares the blocks that the example page encodes with those of the command on the CPU.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { execFileSync } from "node:child_process";
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";

/** `page` shows the example. `halfpipe` is the command's path, and files go to `folder`. */
export async function checkBc6h(page, halfpipe, folder) {
  const convert = (...words) => execFileSync(halfpipe, ["convert", "--quiet", "--device", "cpu", ...words], { cwd: folder });
  const cpuBlocks = async (halves, width, height) => {
    await writeFile(join(folder, "in.f16"), Uint16Array.from(halves));
    convert("in.f16", "cpu.dds", "--shape", `${height},${width},4`, "--to", "bc6h");
    return (await readFile(join(folder, "cpu.dds"))).subarray(-16 * Math.ceil(width / 4) * Math.ceil(height / 4));
  };

  await page.waitForSelector("#bc6h:not(:has-text('Encoding'))");
  assert.match(await page.textContent("#bc6h"), /sky\.dds/);
  const sky = await page.evaluate(async () => {
    const { drawSky, WIDTH, HEIGHT } = await import("./sky.js");
    const file = await (await fetch(document.querySelector("#bc6h a").href)).arrayBuffer();
    return { halves: [...new Uint16Array(drawSky().buffer)], size: [WIDTH, HEIGHT], file: [...new Uint8Array(file)] };
  });
  const expected = await cpuBlocks(sky.halves, ...sky.size);
  assert.ok(expected.equals(Buffer.from(sky.file.slice(-expected.length))), "the sky's blocks differ");
  // The command reads the page's header, and finds the same texels in both files.
  await writeFile(join(folder, "page.dds"), Buffer.from(sky.file));
  assert.ok(convert("page.dds", "-", "--to", "f16").equals(convert("cpu.dds", "-", "--to", "f16")));

  // Edge blocks, and seeded halves whose range differs from row to row. The first rows hold zeros too.
  const [width, height] = [101, 58];
  let state = 1;
  const random = () => (state = (state * 48271) % 0x7fffffff);
  const halves = Array.from({ length: width * height * 4 }, (_, at) => {
    const shift = Math.floor(at / (16 * width));
    if (at % 4 === 3) return 0x3c00;
    return shift < 3 && random() % 8 === 0 ? 0 : 0x7bff - ((random() % 0x7c00) >> shift);
  });
  const blocks = await page.evaluate(async ([halves, width, height]) => {
    const { createEncoder } = await import("./bc6h.js");
    const device = await (await navigator.gpu.requestAdapter()).requestDevice();
    const encode = await createEncoder(device, await (await fetch("bc6h.wgsl")).text());
    return [...(await encode(Uint16Array.from(halves), width, height))];
  }, [halves, width, height]);
  assert.ok((await cpuBlocks(halves, width, height)).equals(Buffer.from(blocks)), "the hard blocks differ");
  console.log(`bc6h: ${(expected.length + blocks.length) / 16} blocks from the page equal the CPU's`);
}
