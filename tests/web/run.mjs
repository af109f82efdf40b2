// Opens the wasm build and the example page in headless Chromium: run.mjs SITE BROWSER HALFPIPE.
// scripts/test-platforms builds the site, and puts this file where playwright-core is.
import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { basename, extname, join } from "node:path";
import { chromium } from "playwright-core";
import { checkBc6h } from "./bc6h.mjs";

const [site, executablePath, halfpipe] = process.argv.slice(2);
const types = { ".html": "text/html", ".js": "text/javascript", ".wasm": "application/wasm" };
const server = createServer(async (request, response) => {
  const body = await readFile(join(site, basename(request.url))).catch(() => null);
  response.writeHead(body ? 200 : 404, { "content-type": types[extname(request.url)] ?? "text/plain" }).end(body);
});
await new Promise((ready) => server.listen(0, "127.0.0.1", ready));

// A panic in wasm hangs the page.
setTimeout(() => assert.fail("the page did not finish in time"), 300_000).unref();
const browser = await chromium.launch({ executablePath, args: ["--enable-unsafe-webgpu", "--disable-quic"] });
try {
  const page = await browser.newPage({ viewport: { width: 820, height: 720 } });
  page.on("console", (message) => console.log(`page: ${message.text()}`));
  await page.goto(`http://127.0.0.1:${server.address().port}/index.html`);
  await page.waitForSelector("#survey tr");
  assert.equal(await page.locator("#survey tr").count(), 5);
  for (const [typed, bits] of [["-inf", "0xfc00"], ["65519", "0x7bff"], ["3.14159", "0x4248"], ["-1.8179418e-6", "0x801f"]]) {
    await page.fill("#number", typed);
    await page.waitForSelector(`#one tr:first-child:has-text("${bits}")`);
  }
  await checkBc6h(page, halfpipe, site);
  await page.screenshot({ path: join(site, "page.png") });
  console.log(`the page: ${await page.textContent("#status")} See ${join(site, "page.png")}`);

  const result = await page.evaluate(async () => {
    const module = await import("./halfpipe_web_test.js");
    await module.default({ module_or_path: "halfpipe_web_test_bg.wasm" });
    return module.check();
  });
  assert.match(result, /equal the reference on GPU .*\[webgpu/);
  console.log(`wasm: ${result}`);
} finally {
  await browser.close();
  server.close();
}
