//! Spheres that cubes from `halfpipe convert --specular=bevy` and `--diffuse` light, with no
//! prefiltering in Bevy.

use bevy::camera::Exposure;
use bevy::core_pipeline::Skybox;
use bevy::prelude::*;
use bevy::render::view::Tonemapping;

/// The recipe in docs/lighting.md.
fn light(commands: &mut Commands, camera: Entity, assets: &AssetServer, intensity: f32) {
    let specular_map = assets.load("specular.ktx2");
    let diffuse_map = assets.load("diffuse.ktx2");
    commands.entity(camera).insert((
        Skybox { image: Some(specular_map.clone()), brightness: intensity, ..default() },
        EnvironmentMapLight { specular_map, diffuse_map, intensity, ..default() },
    ));
}

/// A camera, and the spheres of radius 1 that it sees.
struct View {
    camera: Transform,
    /// Vertical, in degrees.
    fov: f32,
    exposure: f32,
    spheres: Vec<(Transform, StandardMaterial)>,
}

impl View {
    /// Reads numbers with commas between them: the eye, the direction, the field of view and the
    /// exposure, and for each sphere its place, its metalness, its roughness and its albedo.
    fn parse(text: &str) -> Result<Self> {
        let numbers = text.split(',').map(str::parse).collect::<Result<Vec<f32>, _>>()?;
        let (own, spheres) = numbers.split_at_checked(8).ok_or("a view has 8 numbers or more")?;
        let sphere = |&[x, y, z, metallic, perceptual_roughness, albedo]: &[f32; 6]| {
            let base_color = Color::linear_rgb(albedo, albedo, albedo);
            let material =
                StandardMaterial { base_color, metallic, perceptual_roughness, ..default() };
            (Transform::from_xyz(x, y, z), material)
        };
        let eye = Transform::from_translation(Vec3::from_slice(own));
        Ok(Self {
            camera: eye.looking_to(Vec3::from_slice(&own[3..]), Vec3::Y),
            fov: own[6],
            exposure: own[7],
            spheres: spheres.as_chunks().0.iter().map(sphere).collect(),
        })
    }
}

/// A PPM of `views`, one below the other. They are lit by the cubes in `folder`; or, unless `is_lit`,
/// they show its sky.ktx2 as a skybox.
pub fn picture(folder: &str, is_lit: bool, size: UVec2, views: &[&str]) -> Result<Vec<u8>> {
    let mut app = crate::start_in(folder, |_: &mut App| {});
    let (camera, target) = crate::camera(&mut app, size);
    let assets = app.world().resource::<AssetServer>().clone();
    let names: &[&str] = if is_lit { &["specular.ktx2", "diffuse.ktx2"] } else { &["sky.ktx2"] };
    let cubes = names.iter().map(|name| crate::load(&mut app, name)).collect::<Result<Vec<_>>>()?;

    // At this intensity the cubes' values reach the tone curve as they are.
    let (world, neutral) = (app.world_mut(), Exposure::default());
    let brightness = neutral.exposure().recip();
    if is_lit {
        light(&mut world.commands(), camera, &assets, brightness);
    } else {
        world.entity_mut(camera).insert(Skybox {
            image: cubes.first().cloned(),
            brightness,
            ..default()
        });
    }
    world.flush();
    world.insert_resource(GlobalAmbientLight::NONE);
    let shape = Mesh3d(world.add_asset(Sphere::new(1.0).mesh().uv(96, 48)));

    let mut ppm = format!("P6\n{} {}\n255\n", size.x, size.y as usize * views.len()).into_bytes();
    for (index, text) in views.iter().enumerate() {
        let (view, world) = (View::parse(text)?, app.world_mut());
        let projection = PerspectiveProjection { fov: view.fov.to_radians(), ..default() };
        let exposure = Exposure { ev100: neutral.ev100 - view.exposure.log2() };
        let settings =
            (view.camera, Projection::from(projection), exposure, Tonemapping::AcesFitted);
        world.entity_mut(camera).insert(settings);
        let mut spheres = Vec::new();
        for (place, material) in view.spheres {
            let material = MeshMaterial3d(world.add_asset::<StandardMaterial>(material));
            spheres.push(world.spawn((shape.clone(), material, place)).id());
        }
        // Bevy loads its shaders and builds its pipelines in the first frames.
        (0..if index == 0 { 30 } else { 3 }).for_each(|_| app.update());
        let padded = crate::frame_of(&mut app, &target)?;
        for row in padded.chunks(padded.len() / size.y as usize) {
            ppm.extend(row.chunks(4).take(size.x as usize).flat_map(|pixel| &pixel[..3]));
        }
        spheres.into_iter().for_each(|sphere| _ = app.world_mut().despawn(sphere));
    }
    Ok(ppm)
}
