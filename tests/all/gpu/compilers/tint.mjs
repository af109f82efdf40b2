// Builds a pipeline of each WGSL file in a folder with Tint, Chromium's compiler: tint.mjs FOLDER
// Dawn's null back end needs no GPU. scripts/test-compilers puts this file where Dawn is installed.
import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import process from "node:process";
import { create } from "webgpu";

const folder = process.argv[2];
const gpu = create(["backend=null"]);
const adapter = await gpu.requestAdapter();
const device = await adapter.requestDevice();

/** Tint's errors and warnings about a shader. */
async function complaints(code) {
  device.pushErrorScope("validation");
  const module = device.createShaderModule({ code });
  device.createComputePipeline({ layout: "auto", compute: { module, entryPoint: "main" } });
  const error = await device.popErrorScope();
  const { messages } = await module.getCompilationInfo();
  return error ? [error.message] : messages.map((message) => message.message);
}

const names = await readdir(folder);
let accepted = 0;
for (const name of names) {
  const messages = await complaints(await readFile(join(folder, name), "utf8"));
  if (messages.length > 0) process.stdout.write(`${name}: ${messages.join("\n")}\n`);
  else accepted += 1;
}
process.stdout.write(`Tint accepted ${accepted} of ${names.length} kernels.\n`);
process.exitCode = accepted === names.length ? 0 : 1;
device.destroy();
// Dawn keeps Node.js running for as long as its instance lives.
process.stdout.write("", () => process.exit());
