// Draws views with three.js or Babylon.js, in headless Chromium. page/views.js says what a view is.
import { readFile, writeFile } from "node:fs/promises";
import { createServer } from "node:http";
import { createRequire } from "node:module";
import { extname, join } from "node:path";
import { fileURLToPath } from "node:url";

/** Serves the page, the engines in `downloads`, and the files in the working `folder`. */
async function startServer(downloads, folder) {
  const here = fileURLToPath(new URL(".", import.meta.url));
  const types = { ".html": "text/html", ".js": "text/javascript" };
  const server = createServer(async (request, response) => {
    const { pathname } = new URL(request.url, "http://localhost");
    const root = pathname.startsWith("/node_modules/") ? downloads : pathname.startsWith("/page/") ? here : folder;
    const body = await readFile(join(root, pathname)).catch(() => null);
    response.writeHead(body ? 200 : 404, { "content-type": types[extname(pathname)] ?? "application/octet-stream" });
    response.end(body);
  });
  await new Promise((ready) => server.listen(0, "127.0.0.1", ready));
  return server;
}

/** Gives `render`, which also saves what it draws in `folder`, and `close`. */
export async function startBrowser(executablePath, downloads, folder) {
  const server = await startServer(downloads, folder);
  const { chromium } = createRequire(join(downloads, "package.json"))("playwright-core");
  const args = ["--use-angle=swiftshader", "--enable-unsafe-swiftshader", "--disable-quic"];
  const browser = await chromium.launch({ executablePath, args });

  async function render(work, name) {
    const page = await browser.newPage();
    const errors = [];
    page.on("pageerror", (error) => errors.push(error.message));
    page.on("console", (message) => /GL_INVALID|WebGL: INVALID/.test(message.text()) && errors.push(message.text()));
    await page.goto(`http://127.0.0.1:${server.address().port}/page/index.html`);
    const draw = async (work) => (await import("/page/views.js")).draw(work);
    const { pictures, png, glError } = await page.evaluate(draw, work);
    await page.close();
    await writeFile(join(folder, `${name.replace(/\W+/g, "-")}.png`), Buffer.from(png.split(",")[1], "base64"));
    if (glError) errors.push(`GL error ${glError}`);
    return { pictures: pictures.map((picture) => Buffer.from(picture, "base64")), errors };
  }

  async function close() {
    await browser.close();
    server.close();
  }
  return { render, close };
}
