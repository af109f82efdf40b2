// Runs each recipe under "Engines" in docs/textures.md, its command and its loader code, in headless
// Chromium, and compares the picture with the engine's own rendering of the .hdr file:
// run.mjs HALFPIPE BROWSER DOWNLOADS [SKY.hdr...]
// DOWNLOADS holds node_modules, and gets the pictures in engines/. A drawn sky is always used.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { copyFile, mkdir, readFile, rm, writeFile } from "node:fs/promises";
import { createServer } from "node:http";
import { createRequire } from "node:module";
import { basename, extname, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { drawnSky } from "./sky.mjs";

// The most that any view may differ from the engine's own, as a mean in levels of 255.
// Babylon.js takes point samples of a panorama, so how much of a small sun it finds is chance.
const LIMITS = { three: { sky: 8, spheres: 10 }, babylon: { sky: 8, spheres: 30 } };

// Each of these spoils a recipe, to show that the comparison notices.
const FAULTS = [
  { name: "upside down", engine: "three", edit: (text) => text.replace(" --flip", "") },
  { name: "an infinite sun", engine: "three", edit: (text) => text.replace(" --overflow saturate", "") },
  { name: "a GL error", engine: "three", edit: (text) => text.replace(" --flip", " --flip --to rgb9e5") },
  { name: "an infinite sun", engine: "babylon", edit: (text) => text.replace(" --overflow saturate", "") },
  { name: "turned", engine: "babylon", edit: (text) => text.replace("sky.gammaSpace", "sky.rotationY = Math.PI / 2; $&") },
  { name: "mirrored", engine: "babylon", edit: (text) => text.replace("sky.gammaSpace", "sky.invertZ = true; $&") },
];

const [halfpipe, browserPath, downloads, ...realSkies] = process.argv.slice(2).map((path) => resolve(path));
const here = fileURLToPath(new URL(".", import.meta.url));
const folder = join(downloads, "engines");

/** The sections under "Engines" that have both a command and loader code. */
async function readRecipes() {
  const manual = await readFile(join(here, "../../docs/textures.md"), "utf8");
  const sections = manual.split(/^## /m).find((part) => part.startsWith("Engines")).split(/^### /m);
  return sections.filter((section) => section.includes("```js")).map((section) => {
    const block = (language) => section.split("```" + language + "\n")[1].split("```")[0];
    const name = section.split("\n")[0];
    return { name, engine: name.match(/^\w+/)[0].toLowerCase(), command: block("sh"), code: block("js") };
  });
}

/** Serves the page, the engines, and the files in the working folder. */
async function startServer() {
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

/** Draws the views with a recipe's loader code, or with the engine's own loader if there is none. */
async function render(engine, code, pictureName) {
  const page = await browser.newPage();
  const errors = [];
  page.on("pageerror", (error) => errors.push(error.message));
  page.on("console", (message) => /GL_INVALID|WebGL: INVALID/.test(message.text()) && errors.push(message.text()));
  await page.goto(`http://127.0.0.1:${server.address().port}/page/index.html`);
  const draw = async ([engine, code]) => (await import("/page/views.js")).draw(engine, code);
  const { views, png, glError } = await page.evaluate(draw, [engine, code]);
  await page.close();
  await writeFile(join(folder, `${pictureName.replace(/\W+/g, "-")}.png`), Buffer.from(png.split(",")[1], "base64"));
  return { views, errors: glError ? [...errors, `GL error ${glError}`] : errors };
}

/** Runs a recipe on sky.hdr. Gives its worst differences, and what is wrong with it, if anything. */
async function check({ name, engine, command, code }, reference, skyName) {
  const [program, ...words] = command.trim().split(/\s+/);
  assert.equal(program, "halfpipe");
  execFileSync(halfpipe, [...words, "--quiet"], { cwd: folder });
  const { views, errors } = await render(engine, code, `${skyName} ${name}`);
  const worst = { sky: 0, spheres: 0 };
  views.forEach(({ kind, pixels }, index) => {
    const total = pixels.reduce((sum, level, at) => sum + Math.abs(level - reference.views[index].pixels[at]), 0);
    worst[kind] = Math.max(worst[kind], total / pixels.length);
  });
  const differing = Object.keys(worst).filter((kind) => worst[kind] > LIMITS[engine][kind]);
  const faults = [...errors, ...differing.map((kind) => `its view of the ${kind} differs`)];
  // An infinity or a NaN is drawn as pure black.
  const isBlack = (level, at, pixels) => at % 3 === 0 && level + pixels[at + 1] + pixels[at + 2] === 0;
  const holes = (views) => views.flatMap(({ pixels }) => pixels.filter(isBlack)).length;
  if (holes(views) > holes(reference.views)) faults.push("it has black holes");
  const figures = `sky ${worst.sky.toFixed(2)}, spheres ${worst.spheres.toFixed(2)}`;
  console.log(`${skyName}, ${name}: ${figures}${faults.length ? `; ${faults[0].slice(0, 100)}` : ""}`);
  return faults;
}

const recipes = await readRecipes();
assert.deepEqual([...new Set(recipes.map(({ engine }) => engine))], ["three", "babylon"]);
await rm(folder, { recursive: true, force: true });
await mkdir(folder, { recursive: true });
setTimeout(() => assert.fail("the engines did not finish in time"), 1_800_000).unref();
const server = await startServer();
const { chromium } = createRequire(join(downloads, "package.json"))("playwright-core");
const args = ["--use-angle=swiftshader", "--enable-unsafe-swiftshader", "--disable-quic"];
const browser = await chromium.launch({ executablePath: browserPath, args });
const failures = [];
try {
  for (const sky of [null, ...realSkies]) {
    const skyName = sky ? basename(sky, ".hdr") : "drawn";
    await rm(join(folder, "sky.hdr"), { force: true });
    await (sky ? copyFile(sky, join(folder, "sky.hdr")) : writeFile(join(folder, "sky.hdr"), drawnSky()));
    const references = {};
    for (const recipe of recipes) {
      references[recipe.engine] ??= await render(recipe.engine, null, `${skyName} ${recipe.engine} own`);
      assert.deepEqual(references[recipe.engine].errors, []);
      const faults = await check(recipe, references[recipe.engine], skyName);
      failures.push(...faults.map((fault) => `${skyName}, ${recipe.name}: ${fault}`));
    }
    for (const { name, engine, edit } of sky ? [] : FAULTS) {
      const { command, code } = recipes.find((recipe) => recipe.engine === engine);
      const spoiled = { name: `${engine} made wrong: ${name}`, engine, command: edit(command), code: edit(code) };
      if ((await check(spoiled, references[engine], skyName)).length === 0) failures.push(`not noticed: ${name}`);
    }
  }
} finally {
  await browser.close();
  server.close();
}
assert.deepEqual(failures, []);
console.log(`${recipes.length} recipes draw what the engines draw. The pictures are in ${folder}`);
