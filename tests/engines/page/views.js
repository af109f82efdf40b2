// Draws one scene in three.js or Babylon.js: the sky along each axis, then a mirror sphere, a rough
// metal one and a matt one, which the sky alone lights.

const SIDE = 64;

// Looking straight up or down would leave the camera's roll undefined.
const DIRECTIONS = [[1, 0, 0], [-1, 0, 0], [0, 1, 0.1], [0, -1, 0.1], [0, 0, 1], [0, 0, -1]];
const MATERIALS = [{ metalness: 1, roughness: 0 }, { metalness: 1, roughness: 0.5 }, { metalness: 0, roughness: 1 }];
const SPHERE_AT = [0, -0.6, -1.5];

/** Runs a recipe's code as a module, in which `scene` is defined. */
async function runRecipe(code, scene) {
  globalThis.scene = scene;
  await import(URL.createObjectURL(new Blob([code], { type: "text/javascript" })));
}

// Each of these sets up its engine, and gives a function that draws a view.
const ENGINES = {
  async three(canvas, code) {
    const THREE = await import("three");
    const renderer = new THREE.WebGLRenderer({ canvas });
    renderer.toneMapping = THREE.ACESFilmicToneMapping;
    const scene = new THREE.Scene();
    if (code) {
      globalThis.renderer = renderer;
      await runRecipe(code, scene);
    } else {
      const { HDRLoader } = await import("three/addons/loaders/HDRLoader.js");
      const sky = await new HDRLoader().loadAsync("sky.hdr");
      sky.mapping = THREE.EquirectangularReflectionMapping;
      scene.background = scene.environment = sky;
    }
    const camera = new THREE.PerspectiveCamera(90, 1, 0.1, 10);
    const sphere = new THREE.Mesh(new THREE.SphereGeometry(1, 24, 12), new THREE.MeshStandardMaterial());
    sphere.position.set(...SPHERE_AT);
    scene.add(sphere);
    return (direction, material) => {
      camera.lookAt(...direction);
      sphere.visible = Boolean(material);
      Object.assign(sphere.material, material);
      renderer.render(scene, camera);
    };
  },

  async babylon(canvas, code) {
    const script = Object.assign(document.createElement("script"), { src: "/node_modules/babylonjs/babylon.js" });
    await new Promise((loaded) => document.head.append(Object.assign(script, { onload: loaded })));
    const { BABYLON } = globalThis;
    const scene = new BABYLON.Scene(new BABYLON.Engine(canvas, false, { preserveDrawingBuffer: true }));
    scene.imageProcessingConfiguration.toneMappingEnabled = true;
    const camera = new BABYLON.TargetCamera("camera", BABYLON.Vector3.Zero(), scene);
    Object.assign(camera, { fov: Math.PI / 2, minZ: 0.1 });
    if (code) {
      await runRecipe(code, scene);
    } else {
      const width = (await (await fetch("sky.hdr")).text()).match(/\+X (\d+)/)[1];
      const sky = new BABYLON.HDRCubeTexture("sky.hdr", scene, width / 4);
      await new Promise((loaded) => sky.onLoadObservable.addOnce(loaded));
      await new BABYLON.HDRFiltering(scene.getEngine(), { quality: 256 }).prefilter(sky);
      scene.createDefaultSkybox(sky, true);
    }
    const sphere = BABYLON.MeshBuilder.CreateSphere("sphere", { diameter: 2, segments: 12 }, scene);
    sphere.position.set(...SPHERE_AT);
    sphere.material = new BABYLON.PBRMaterial("sphere", scene);
    return async (direction, material) => {
      camera.setTarget(new BABYLON.Vector3(...direction));
      sphere.isVisible = Boolean(material);
      Object.assign(sphere.material, { metallic: material?.metalness ?? 0, roughness: material?.roughness ?? 0 });
      await scene.whenReadyAsync();
      scene.render();
    };
  },
};

/** Gives the red, green and blue of each view, all views side by side as a PNG, and any GL error. */
export async function draw(engine, code) {
  document.head.append(Object.assign(document.createElement("base"), { href: "/" }));
  const newCanvas = (width) => Object.assign(document.createElement("canvas"), { width, height: SIDE });
  const canvas = newCanvas(SIDE);
  const drawView = await ENGINES[engine](canvas, code);
  const shots = [...DIRECTIONS.map((direction) => [direction]), ...MATERIALS.map((material) => [SPHERE_AT, material])];
  const sheet = newCanvas(SIDE * shots.length).getContext("2d");
  const views = [];
  for (const [index, [direction, material]] of shots.entries()) {
    await drawView(direction, material);
    sheet.drawImage(canvas, index * SIDE, 0);
    const pixels = Array.from(sheet.getImageData(index * SIDE, 0, SIDE, SIDE).data).filter((_, at) => at % 4 < 3);
    views.push({ kind: material ? "spheres" : "sky", pixels });
  }
  return { views, png: sheet.canvas.toDataURL(), glError: canvas.getContext("webgl2").getError() };
}
