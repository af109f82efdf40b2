//! halfpipe inside Bevy, with no window. `scripts/test-platforms bevy` runs all of it.

mod frames;
mod light;
mod probe;
mod sky;

use bevy::asset::{LoadState, UnapprovedPathMode};
use bevy::camera::RenderTarget;
use bevy::prelude::*;
use bevy::render::RenderPlugin;
use bevy::render::gpu_readback::{Readback, ReadbackComplete};
use bevy::render::render_resource::{TextureFormat, TextureUsages};
use bevy::render::renderer::RenderAdapterInfo;
use bevy::window::ExitCondition;

const USAGE: &str = "\
frames             converts on Bevy's device in every frame, and compares with the reference
probe              renders a cube in every frame, with its levels and its lighting, and compares with the CPU
panorama OUT.pfm   draws a panorama with marks in known directions
sky CUBE OUT.ppm   shows a cube as a skybox in six directions
marks CUBE         checks that a cube of that panorama has its marks where they belong
light FOLDER OUT.ppm WIDTH HEIGHT VIEW...
                   draws spheres under FOLDER's specular.ktx2 and diffuse.ktx2; light.rs says what a VIEW is
skybox FOLDER OUT.ppm WIDTH HEIGHT VIEW...
                   draws the same views of FOLDER's sky.ktx2";

fn main() -> Result {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["frames"] => frames::run(),
        ["probe"] => probe::run(),
        ["panorama", output] => Ok(std::fs::write(output, sky::panorama())?),
        ["sky", cube, output] => Ok(std::fs::write(output, sky::picture(cube)?)?),
        ["marks", cube] => sky::check_marks(cube),
        [kind @ ("light" | "skybox"), folder, output, width, height, ref views @ ..] => {
            let size = uvec2(width.parse()?, height.parse()?);
            Ok(std::fs::write(output, light::picture(folder, kind == "light", size, views)?)?)
        }
        _ => Err(USAGE.into()),
    }
}

/// An app that `update` takes a frame further.
fn start(plugin: impl Plugin) -> App {
    start_in(".", plugin)
}

/// The same, with its assets in `folder`.
fn start_in(folder: &str, plugin: impl Plugin) -> App {
    let window =
        WindowPlugin { primary_window: None, exit_condition: ExitCondition::DontExit, ..default() };
    let render = RenderPlugin { synchronous_pipeline_compilation: true, ..default() };
    let file_path = std::path::absolute(folder).unwrap_or_default().display().to_string();
    let unapproved_path_mode = UnapprovedPathMode::Allow;
    let assets = AssetPlugin { file_path, unapproved_path_mode, ..default() };
    let mut app = App::new();
    app.add_plugins((DefaultPlugins.set(window).set(render).set(assets), plugin));
    app.finish();
    app.cleanup();
    let adapter = app.world().resource::<RenderAdapterInfo>();
    println!("Bevy is on {} ({})", adapter.name, adapter.backend);
    app
}

/// Loads a texture with Bevy's own loader, and waits for it.
fn load(app: &mut App, path: &str) -> Result<Handle<Image>> {
    let server = app.world().resource::<AssetServer>().clone();
    let image: Handle<Image> = server.load(path.to_owned());
    while !server.is_loaded(&image) {
        if let LoadState::Failed(error) = server.load_state(&image) {
            return Err(error.into());
        }
        app.update();
    }
    Ok(image)
}

/// A camera, and the sRGB image that it draws into.
fn camera(app: &mut App, size: UVec2) -> (Entity, Handle<Image>) {
    let mut target = Image::new_target_texture(size.x, size.y, TextureFormat::Rgba8UnormSrgb, None);
    target.texture_descriptor.usage |= TextureUsages::COPY_SRC;
    let target = app.world_mut().add_asset(target);
    (app.world_mut().spawn((Camera3d::default(), RenderTarget::from(target.clone()))).id(), target)
}

/// Runs a frame, and gives what `image` holds after it, by Bevy's own read-back.
fn frame_of(app: &mut App, image: &Handle<Image>) -> Result<Vec<u8>> {
    let (sender, bytes) = std::sync::mpsc::channel();
    let send = move |done: On<ReadbackComplete>| _ = sender.send(done.data.clone());
    let request = app.world_mut().spawn(Readback::texture(image.clone())).observe(send).id();
    let next = |_| {
        app.update();
        bytes.try_recv().ok()
    };
    let first = (0..1000).find_map(next);
    app.world_mut().despawn(request);
    first.ok_or("Bevy read nothing back".into())
}
