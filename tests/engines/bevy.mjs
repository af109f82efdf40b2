// Draws views with the program in examples/bevy, as browser.mjs does with the engines of the web.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFile } from "node:fs/promises";
import { join } from "node:path";

/** A view as the numbers that the program takes. */
function numbers({ eye, direction, fov, exposure, spheres }) {
  const each = spheres.flatMap(({ at, metalness, roughness, albedo }) => [...at, metalness, roughness, albedo]);
  return [...eye, ...direction, fov, exposure, ...each].join(",");
}

/** Without a recipe's code, the program shows the plain cube sky.ktx2 as its skybox. */
export async function startBevy(program, folder) {
  const source = await readFile(new URL("../../examples/bevy/src/light.rs", import.meta.url), "utf8");
  const squeezed = (text) => text.replace(/\s+/g, "");

  async function render({ code, size: [width, height], views }, name) {
    assert.ok(squeezed(source).includes(squeezed(code ?? "")), "the recipe is not the example's code");
    const output = join(folder, `${name.replace(/\W+/g, "-")}.ppm`);
    const words = [code ? "light" : "skybox", folder, output, `${width}`, `${height}`, ...views.map(numbers)];
    execFileSync(program, words);
    const bytes = 3 * width * height;
    const sheet = (await readFile(output)).subarray(-bytes * views.length);
    return { pictures: views.map((_, index) => sheet.subarray(index * bytes, (index + 1) * bytes)), errors: [] };
  }
  return { render, close() {} };
}
