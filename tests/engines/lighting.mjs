// Renders each recipe under "Engines" in docs/lighting.md, from its own commands and code:
// lighting.mjs HALFPIPE PYTHON DOWNLOADS web BROWSER, or lighting.mjs HALFPIPE PYTHON DOWNLOADS bevy PROGRAM
//
// A row of spheres must look as it does under the exact cubes, which are summed by brute force. And
// each sphere must be brightest towards the sun of the engine's own skybox.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { existsSync, rmSync } from "node:fs";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { startBevy } from "./bevy.mjs";
import { startBrowser } from "./browser.mjs";
import { SKY_VIEWS, countHoles, meanDifference, readRecipes, runCommands, startTest, view } from "./recipes.mjs";

// The most that a sphere may differ from the exact one, as a mean in levels of 255.
const MOST_DIFFERENCE = 0.5;
// The most degrees between the sun and a sphere's brightest side, which the rest of the sky shifts too.
const MOST_ANGLE = 10;

const MATERIALS = [0, 0.25, 0.5, 0.75, 1].map((roughness) => ({ metalness: 1, roughness, albedo: 0.75 - 0.4 * roughness }));
MATERIALS.push({ metalness: 0, roughness: 1, albedo: 0.18 });

// Each of these spoils an engine's first recipe, to show that the comparisons notice.
const FAULTS = [
  { name: "plain levels", engine: "babylon", edit: (text) => text.replace("--specular=babylon", "--cube --mips") },
  { name: "another curve", engine: "three", edit: (text) => text.replace("--specular=three", "--specular=gltf") },
  { name: "another curve", engine: "bevy", edit: (text) => text.replace("--specular=bevy", "--specular=three") },
  { name: "light turned", engine: "three", edit: (text) => text.replace(" = scene.environmentRotation.y", "") },
];

const [platform] = process.argv.splice(5, 1);
const [halfpipe, python, downloads, program] = process.argv.slice(2).map((path) => resolve(path));
const folder = join(downloads, `lighting-${platform}`);
const SIDE = 96;

const scaled = (vector, factor) => vector.map((along) => along * factor);
const plus = (...vectors) => [0, 1, 2].map((axis) => vectors.reduce((sum, vector) => sum + vector[axis], 0));
const unit = (vector) => scaled(vector, 1 / Math.hypot(...vector));
const cross = ([a, b, c], [x, y, z]) => [b * z - c * y, c * x - a * z, a * y - b * x];
const degrees = (radians) => (radians * 180) / Math.PI;

/** A camera's right. Babylon.js is left-handed. */
const rightOf = (engine, forward) => scaled(unit(cross(forward, [0, 1, 0])), engine === "babylon" ? -1 : 1);

function runPython(script, ...words) {
  execFileSync(python, ["-B", fileURLToPath(new URL(`../../benches/${script}`, import.meta.url)), ...words], { cwd: folder });
}

/** The brightness of a square picture's brightest pixel within `radius`, and the mean place of those like it. */
function brightest(picture, radius = Infinity) {
  const pixels = Array.from({ length: SIDE * SIDE }, (_, index) => ({
    x: (2 * (index % SIDE) + 1) / SIDE - 1,
    y: 1 - (2 * Math.floor(index / SIDE) + 1) / SIDE,
    level: picture[3 * index] + picture[3 * index + 1],
  })).filter(({ x, y }) => Math.hypot(x, y) < radius);
  const level = Math.max(...pixels.map((pixel) => pixel.level));
  const peak = pixels.filter((pixel) => pixel.level >= 0.98 * level);
  const mean = (axis) => peak.reduce((sum, pixel) => sum + pixel[axis], 0) / peak.length;
  return { level, x: mean("x"), y: mean("y") };
}

/** The direction of the sun in the skybox that a recipe's `code` makes, or else in the engine's own. */
async function findSun(engine, code, name) {
  const views = SKY_VIEWS.map((it) => ({ ...it, exposure: 0.01 }));
  const { pictures } = await renderer.render({ engine, code, size: [SIDE, SIDE], views }, `${name} sky`);
  const peaks = pictures.map((picture, index) => ({ ...brightest(picture), forward: unit(views[index].direction) }));
  const { x, y, forward } = peaks.reduce((best, peak) => (peak.level > best.level ? peak : best));
  const right = rightOf(engine, forward);
  const up = scaled(cross(right, forward), engine === "babylon" ? -1 : 1);
  return unit(plus(forward, scaled(right, x), scaled(up, y)));
}

/** The row of spheres, from smooth to rough and then matt, with the sun to the camera's left. */
function rowView(engine, sun) {
  const away = unit([-sun[0], 0, -sun[2]]);
  const direction = unit(plus(away, scaled(rightOf(engine, away), -1.7)));
  const place = (index) => scaled(rightOf(engine, direction), 2.25 * (index - 2.5));
  const spheres = MATERIALS.map((material, index) => ({ at: place(index), ...material }));
  return { eye: scaled(direction, -15), direction, fov: 13.5, exposure: 0.7, spheres };
}

/** Each sphere by itself from the direction `from`, where it just fills the view. */
function sphereViews(from) {
  const camera = { ...view(scaled(from, -1)), eye: scaled(from, 20), fov: 2 * degrees(Math.asin(1 / 20)) };
  return MATERIALS.map((material) => ({ ...camera, exposure: 0.5, spheres: [{ at: [0, 0, 0], ...material }] }));
}

/** Each sphere as the row's camera sees it, and then as the sun does. */
function renderSpheres({ engine, code }, sun, name) {
  const views = [...sphereViews(scaled(rowView(engine, sun).direction, -1)), ...sphereViews(sun)];
  return renderer.render({ engine, code, size: [SIDE, SIDE], views }, name);
}

/** Writes the files of `command` again, with the exact sums in place of the blurred levels. */
function makeExactCubes(command) {
  for (const line of command.trim().split("\n")) {
    const [, output, flag, kind = "diffuse", rest] = line.match(/sky\.hdr (\S+) (--specular=(\w+)|--diffuse)(.*)/);
    const exact = `exact-${kind}.ktx2`;
    if (!existsSync(join(folder, exact))) {
      runCommands(halfpipe, `halfpipe convert sky.hdr ${exact} ${flag} --to f32`, folder);
      runPython("exact_light.py", "floats.ktx2", kind, exact);
    }
    rmSync(join(folder, output), { force: true });
    runCommands(halfpipe, `halfpipe convert ${exact} ${output}${rest}`, folder);
  }
}

/** Says what is wrong with a recipe, if anything. */
async function check(recipe, sun, exact) {
  const { name, engine, command, code } = recipe;
  runCommands(halfpipe, command, folder);
  const { pictures, errors } = await renderSpheres(recipe, sun, name);
  const difference = Math.max(...pictures.map((picture, index) => meanDifference(picture, exact.pictures[index])));
  // A mirror shows the sun in less than a pixel, so the skybox stands in for it.
  const peaks = pictures.slice(MATERIALS.length + 1).map((picture) => brightest(picture, 0.9));
  const angle = Math.max(...peaks.map(({ x, y }) => degrees(Math.asin(Math.hypot(x, y)))));
  const apart = degrees(Math.hypot(...plus(await findSun(engine, code, name), scaled(sun, -1))));
  const figures = `${difference.toFixed(2)} levels from the exact cubes, and ${angle.toFixed(1)}° from the sun`;
  console.log(`${name}: spheres ${figures}; skybox ${apart.toFixed(1)}°`);
  if (difference > MOST_DIFFERENCE) errors.push("its spheres differ from the exact ones");
  if (angle > MOST_ANGLE || apart > 2) errors.push("its light does not come from the sun");
  return errors;
}

const recipes = await readRecipes("lighting.md", platform === "web" ? "js" : "rust");
const engines = [...new Set(recipes.map(({ engine }) => engine))];
assert.deepEqual(engines, platform === "web" ? ["three", "babylon"] : ["bevy"]);
await startTest(folder);
runPython("drawn_sky.py", "sky.hdr");
runCommands(halfpipe, "halfpipe convert sky.hdr floats.ktx2 --cube=256 --to f32", folder);
runCommands(halfpipe, "halfpipe convert sky.hdr sky.ktx2 --cube --to rgb9e5", folder);
const renderer = await (platform === "web" ? startBrowser(program, downloads, folder) : startBevy(program, folder));
const failures = [];
try {
  for (const engine of engines) {
    const sun = await findSun(engine, null, `${engine} own`);
    for (const [index, recipe] of recipes.filter((it) => it.engine === engine).entries()) {
      makeExactCubes(recipe.command);
      const exact = await renderSpheres(recipe, sun, `${recipe.name} exact`);
      failures.push(...(await check(recipe, sun, exact)).map((fault) => `${recipe.name}: ${fault}`));
      const row = await renderer.render({ ...recipe, size: [2400, 600], views: [rowView(engine, sun)] }, `${recipe.name} row`);
      if (countHoles(row.pictures) > 0) failures.push(`${recipe.name}: it has black holes`);

      for (const { name, edit } of FAULTS.filter((fault) => fault.engine === engine && index === 0)) {
        const spoiled = { name: `${engine} made wrong: ${name}`, engine, command: edit(recipe.command), code: edit(recipe.code) };
        if ((await check(spoiled, sun, exact)).length === 0) failures.push(`not noticed: ${spoiled.name}`);
      }
    }
  }
} finally {
  await renderer.close();
}
assert.deepEqual(failures, []);
console.log(`${recipes.length} recipes light spheres as the exact cubes do. The pictures are in ${folder}`);
