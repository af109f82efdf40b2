// Draws views of spheres that a sky alone lights, in three.js or Babylon.js.
//
// A view has an `eye`, a `direction`, a vertical `fov` in degrees, an `exposure`, and `spheres` of
// radius 1, each with a place `at`, a `metalness`, a `roughness` and a grey `albedo`.

/** Runs a recipe's code as a module, in which `scene` is defined. */
async function runRecipe(code, scene) {
  globalThis.scene = scene;
  await import(URL.createObjectURL(new Blob([code], { type: "text/javascript" })));
}

// Each of these sets up its engine, and gives a function that draws a view. Without a recipe's `code`
// the engine loads sky.hdr itself, and prefilters it if any view `hasSpheres`.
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
    const shape = new THREE.SphereGeometry(1, 96, 48);
    return ({ eye, direction, fov, exposure, spheres }) => {
      const camera = new THREE.PerspectiveCamera(fov, canvas.width / canvas.height, 0.1, 100);
      camera.lookAt(...direction);
      camera.position.set(...eye);
      scene.clear();
      for (const { at, albedo, ...material } of spheres) {
        material.color = new THREE.Color(albedo, albedo, albedo);
        scene.add(new THREE.Mesh(shape, new THREE.MeshStandardMaterial(material)));
        scene.children.at(-1).position.set(...at);
      }
      renderer.toneMappingExposure = exposure;
      renderer.render(scene, camera);
    };
  },

  async babylon(canvas, code, hasSpheres) {
    const script = Object.assign(document.createElement("script"), { src: "/node_modules/babylonjs/babylon.js" });
    await new Promise((loaded) => document.head.append(Object.assign(script, { onload: loaded })));
    const { BABYLON } = globalThis;
    const scene = new BABYLON.Scene(new BABYLON.Engine(canvas, false, { preserveDrawingBuffer: true }));
    scene.imageProcessingConfiguration.toneMappingEnabled = true;
    const camera = new BABYLON.TargetCamera("camera", BABYLON.Vector3.Zero(), scene);
    if (code) {
      await runRecipe(code, scene);
    } else {
      const width = (await (await fetch("sky.hdr")).text()).match(/\+X (\d+)/)[1];
      const sky = new BABYLON.HDRCubeTexture("sky.hdr", scene, width / 4);
      await new Promise((loaded) => sky.onLoadObservable.addOnce(loaded));
      if (hasSpheres) await new BABYLON.HDRFiltering(scene.getEngine(), { quality: 256 }).prefilter(sky);
      scene.createDefaultSkybox(sky, true);
    }
    return async ({ eye, direction, fov, exposure, spheres }) => {
      Object.assign(camera, { fov: (fov * Math.PI) / 180, minZ: 0.1, position: new BABYLON.Vector3(...eye) });
      camera.setTarget(camera.position.add(new BABYLON.Vector3(...direction)));
      const meshes = spheres.map(({ at, metalness, roughness, albedo }) => {
        const sphere = BABYLON.MeshBuilder.CreateSphere("sphere", { diameter: 2 }, scene);
        sphere.position.set(...at);
        sphere.material = Object.assign(new BABYLON.PBRMaterial("sphere", scene), { metallic: metalness, roughness });
        sphere.material.albedoColor.set(albedo, albedo, albedo);
        return sphere;
      });
      scene.imageProcessingConfiguration.exposure = exposure;
      await scene.whenReadyAsync();
      scene.render();
      meshes.forEach((sphere) => sphere.dispose());
    };
  },
};

/** Gives the red, green and blue of each view, all views one below the other as a PNG, and any GL error. */
export async function draw({ engine, code, size: [width, height], views }) {
  document.head.append(Object.assign(document.createElement("base"), { href: "/" }));
  const newCanvas = (rows) => Object.assign(document.createElement("canvas"), { width, height: rows });
  const canvas = newCanvas(height);
  const hasSpheres = views.some(({ spheres }) => spheres.length > 0);
  const drawView = await ENGINES[engine](canvas, code, hasSpheres);
  const sheet = newCanvas(height * views.length).getContext("2d");
  const pictures = [];
  for (const [index, view] of views.entries()) {
    await drawView(view);
    sheet.drawImage(canvas, 0, index * height);
    const rgb = sheet.getImageData(0, index * height, width, height).data.filter((_, at) => at % 4 < 3);
    pictures.push(new Uint8Array(rgb).toBase64());
  }
  return { pictures, png: sheet.canvas.toDataURL(), glError: canvas.getContext("webgl2").getError() };
}
