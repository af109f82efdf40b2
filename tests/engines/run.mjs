// Runs each recipe under "Engines" in docs/textures.md, its command and its loader code, in headless
// Chromium, and compares the picture with the engine's own rendering of the .hdr file:
// run.mjs HALFPIPE BROWSER DOWNLOADS [SKY.hdr...]
// DOWNLOADS holds node_modules, and gets the pictures in renders/. A drawn sky is always used.
import assert from "node:assert/strict";
import { copyFile, rm, writeFile } from "node:fs/promises";
import { basename, join, resolve } from "node:path";
import { startBrowser } from "./browser.mjs";
import { SKY_VIEWS, countHoles, meanDifference, readRecipes, runCommands, startTest, view } from "./recipes.mjs";
import { drawnSky } from "./sky.mjs";

// The most that any view may differ from the engine's own, as a mean in levels of 255.
// Babylon.js takes point samples of a panorama, so how much of a small sun it finds is chance.
const LIMITS = { three: { sky: 8, spheres: 10 }, babylon: { sky: 8, spheres: 30 } };

// Each of these spoils a recipe, to show that the comparison notices.
const FAULTS = [
  { name: "upside down", engine: "three", edit: (text) => text.replace(" --flip", "") },
  { name: "an infinite sun", engine: "three", edit: (text) => text.replace("convert ", "convert --overflow ieee ") },
  { name: "a GL error", engine: "three", edit: (text) => text.replace(" --flip", " --flip --to rgb9e5") },
  { name: "an infinite sun", engine: "babylon", edit: (text) => text.replace("convert ", "convert --overflow ieee ") },
  { name: "turned", engine: "babylon", edit: (text) => text.replace("sky.gammaSpace", "sky.rotationY = Math.PI / 2; $&") },
  { name: "mirrored", engine: "babylon", edit: (text) => text.replace("sky.gammaSpace", "sky.invertZ = true; $&") },
];

const [halfpipe, browserPath, downloads, ...realSkies] = process.argv.slice(2).map((path) => resolve(path));
const folder = join(downloads, "renders");

// The sky along each axis, then a mirror sphere, a rough metal one and a matt one.
const MATERIALS = [{ metalness: 1, roughness: 0 }, { metalness: 1, roughness: 0.5 }, { metalness: 0, roughness: 1 }];
const at = [0, -0.6, -1.5];
const views = [...SKY_VIEWS, ...MATERIALS.map((material) => ({ ...view(at), spheres: [{ at, albedo: 1, ...material }] }))];

/** Draws the views with a recipe's loader code, or with the engine's own loader if there is none. */
const render = (engine, code, name) => browser.render({ engine, code, size: [64, 64], views }, name);

/** Runs a recipe on sky.hdr. Gives its worst differences, and what is wrong with it, if anything. */
async function check({ name, engine, command, code }, reference, skyName) {
  runCommands(halfpipe, command, folder);
  const { pictures, errors } = await render(engine, code, `${skyName} ${name}`);
  const worst = { sky: 0, spheres: 0 };
  pictures.forEach((picture, index) => {
    const kind = index < SKY_VIEWS.length ? "sky" : "spheres";
    worst[kind] = Math.max(worst[kind], meanDifference(picture, reference.pictures[index]));
  });
  const differing = Object.keys(worst).filter((kind) => worst[kind] > LIMITS[engine][kind]);
  const faults = [...errors, ...differing.map((kind) => `its view of the ${kind} differs`)];
  if (countHoles(pictures) > countHoles(reference.pictures)) faults.push("it has black holes");
  const figures = `sky ${worst.sky.toFixed(2)}, spheres ${worst.spheres.toFixed(2)}`;
  console.log(`${skyName}, ${name}: ${figures}${faults.length ? `; ${faults[0].slice(0, 100)}` : ""}`);
  return faults;
}

const recipes = await readRecipes("textures.md", "js");
assert.deepEqual([...new Set(recipes.map(({ engine }) => engine))], ["three", "babylon"]);
await startTest(folder);
const browser = await startBrowser(browserPath, downloads, folder);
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
}
assert.deepEqual(failures, []);
console.log(`${recipes.length} recipes draw what the engines draw. The pictures are in ${folder}`);
