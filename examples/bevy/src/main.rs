//! halfpipe inside Bevy, with no window. `scripts/test-platforms bevy` runs all of it.

mod frames;
mod probe;
mod sky;

use bevy::asset::UnapprovedPathMode;
use bevy::prelude::*;
use bevy::render::RenderPlugin;
use bevy::render::gpu_readback::{Readback, ReadbackComplete};
use bevy::render::renderer::RenderAdapterInfo;
use bevy::window::ExitCondition;

const USAGE: &str = "\
frames             converts on Bevy's device in every frame, and compares with the reference
probe              renders a cube in every frame, with its levels and BC6H, and compares with the CPU
panorama OUT.pfm   draws a panorama with marks in known directions
sky CUBE OUT.ppm   shows a cube as a skybox in six directions
marks CUBE         checks that a cube of that panorama has its marks where they belong";

fn main() -> Result {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["frames"] => frames::run(),
        ["probe"] => probe::run(),
        ["panorama", output] => Ok(std::fs::write(output, sky::panorama())?),
        ["sky", cube, output] => Ok(std::fs::write(output, sky::picture(cube)?)?),
        ["marks", cube] => sky::check_marks(cube),
        _ => Err(USAGE.into()),
    }
}

/// An app that `update` takes a frame further.
fn start(plugin: impl Plugin) -> App {
    let window =
        WindowPlugin { primary_window: None, exit_condition: ExitCondition::DontExit, ..default() };
    let render = RenderPlugin { synchronous_pipeline_compilation: true, ..default() };
    let assets = AssetPlugin { unapproved_path_mode: UnapprovedPathMode::Allow, ..default() };
    let mut app = App::new();
    app.add_plugins((DefaultPlugins.set(window).set(render).set(assets), plugin));
    app.finish();
    app.cleanup();
    let adapter = app.world().resource::<RenderAdapterInfo>();
    println!("Bevy is on {} ({})", adapter.name, adapter.backend);
    app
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
