// The recipes in the docs, and what the tests that render them share.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdir, readFile, rm } from "node:fs/promises";

/** Looking straight up or down would leave the camera's roll undefined. */
const AXES = [[1, 0, 0], [-1, 0, 0], [0, 1, 0.1], [0, -1, 0.1], [0, 0, 1], [0, 0, -1]];

/** A view of the sky alone. */
export const view = (direction) => ({ eye: [0, 0, 0], direction, fov: 90, exposure: 1, spheres: [] });

export const SKY_VIEWS = AXES.map(view);

/** The sections under "Engines" in a page of the docs that have both commands and code in `language`. */
export async function readRecipes(page, language) {
  const manual = await readFile(new URL(`../../docs/${page}`, import.meta.url), "utf8");
  const sections = manual.split(/^## /m).find((part) => part.startsWith("Engines")).split(/^### /m);
  return sections.filter((section) => section.includes("```" + language + "\n")).map((section) => {
    const block = (language) => section.split("```" + language + "\n")[1].split("```")[0];
    const name = section.split("\n")[0];
    return { name, engine: name.match(/^\w+/)[0].toLowerCase(), command: block("sh"), code: block(language) };
  });
}

/** Runs each line of `commands` in `folder`, with `halfpipe` as the program. */
export function runCommands(halfpipe, commands, folder) {
  for (const line of commands.trim().split("\n")) {
    const [program, ...words] = line.split(/\s+/);
    assert.equal(program, "halfpipe");
    execFileSync(halfpipe, [...words, "--quiet"], { cwd: folder });
  }
}

/** Makes `folder` anew, and ends the process if the test takes over half an hour. */
export async function startTest(folder) {
  await rm(folder, { recursive: true, force: true });
  await mkdir(folder, { recursive: true });
  setTimeout(() => assert.fail("the engines did not finish in time"), 1_800_000).unref();
}

/** The pixels of pure black in some pictures, which is how an infinity or a NaN is drawn. */
export function countHoles(pictures) {
  const isBlack = (level, at, pixels) => at % 3 === 0 && level + pixels[at + 1] + pixels[at + 2] === 0;
  return pictures.reduce((count, pixels) => count + pixels.filter(isBlack).length, 0);
}

/** The mean difference between two pictures, in levels of 255. */
export const meanDifference = (a, b) => a.reduce((sum, level, at) => sum + Math.abs(level - b[at]), 0) / a.length;
