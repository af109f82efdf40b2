//! Floats that change go into a texture of Bevy's in every frame, recorded in Bevy's own encoder.

use bevy::asset::RenderAssetUsages;
use bevy::prelude::*;
use bevy::render::extract_resource::{ExtractResource, ExtractResourcePlugin};
use bevy::render::render_asset::RenderAssets;
use bevy::render::render_resource::*;
use bevy::render::renderer::{
    RenderContext, RenderDevice, RenderGraph, RenderGraphSystems, RenderQueue,
};
use bevy::render::texture::GpuImage;
use bevy::render::{Render, RenderApp, RenderSystems};
use halfpipe::gpu::{BufferImage, Conversion, Gpu, TextureSlice};
use halfpipe::{Converter, Device, Format, Layout, Options};

const WIDTH: usize = 67;
const HEIGHT: usize = 21;
const FRAMES: u32 = 8;

/// RGB floats, which a simulation would keep in a buffer, and the texture that they go to.
#[derive(Resource, ExtractResource, Clone)]
#[extract_app(RenderApp)]
struct Light {
    floats: Vec<u32>,
    image: Handle<Image>,
}

#[derive(Resource)]
struct Prepared {
    floats: Buffer,
    conversion: Conversion,
}

fn plugin(app: &mut App) {
    app.add_plugins(ExtractResourcePlugin::<Light>::default());
    let once = not(resource_exists::<Prepared>);
    app.sub_app_mut(RenderApp)
        .add_systems(Render, prepare.in_set(RenderSystems::PrepareBindGroups).run_if(once))
        .add_systems(RenderGraph, convert.in_set(RenderGraphSystems::Render));
}

fn prepare(
    mut commands: Commands,
    (device, queue): (Res<RenderDevice>, Res<RenderQueue>),
    (light, images): (Res<Light>, Res<RenderAssets<GpuImage>>),
) -> Result {
    let floats = device.create_buffer(&BufferDescriptor {
        label: None,
        size: size_of_val(&light.floats[..]) as u64,
        usage: BufferUsages::STORAGE | BufferUsages::COPY_DST,
        mapped_at_creation: false,
    });
    let texture = &images.get(&light.image).ok_or("the image is not on the GPU")?.texture;

    let gpu = Gpu::from_device(device.wgpu_device(), &queue);
    let source = BufferImage::new(&floats, Format::F32, 3);
    let conversion =
        gpu.prepare_texture(source, TextureSlice::new(texture), &Options::default())?;
    commands.insert_resource(Prepared { floats, conversion });
    Ok(())
}

fn convert(
    mut context: RenderContext,
    queue: Res<RenderQueue>,
    light: Res<Light>,
    prepared: Res<Prepared>,
) {
    queue.write_buffer(&prepared.floats, 0, bytemuck::cast_slice(&light.floats));
    prepared.conversion.record(context.command_encoder());
}

pub fn run() -> Result {
    let mut app = crate::start(plugin);
    let size = Extent3d { width: WIDTH as u32, height: HEIGHT as u32, depth_or_array_layers: 1 };
    let (format, kept) = (TextureFormat::Rgba16Float, RenderAssetUsages::RENDER_WORLD);
    let mut image = Image::new_uninit(size, TextureDimension::D2, format, kept);
    image.texture_descriptor.usage |= TextureUsages::COPY_SRC;
    let image = app.world_mut().add_asset(image);

    let reference = Converter::new(Device::Reference)?;
    let layout =
        Layout::new(Format::F32, Format::F16, (WIDTH * HEIGHT) as u64).components(3).pad_to_four();
    for frame in 0..FRAMES {
        // Bits of every class: NaNs, subnormals, and values out of range among them.
        let bits = |index: u32| (frame << 16 | index).wrapping_mul(0x9e37_79b9);
        let floats: Vec<u32> = (0..(3 * WIDTH * HEIGHT) as u32).map(bits).collect();
        let mut expected = vec![0; 8 * WIDTH * HEIGHT];
        reference.convert_bytes(
            bytemuck::cast_slice(&floats),
            &mut expected,
            &layout,
            &Options::default(),
        )?;

        app.insert_resource(Light { floats, image: image.clone() });
        let padded = crate::frame_of(&mut app, &image)?;
        let rows = padded.chunks(padded.len() / HEIGHT).flat_map(|row| &row[..8 * WIDTH]);
        if !rows.eq(&expected) {
            return Err(format!("frame {frame} differs from the reference").into());
        }
    }
    println!("{FRAMES} frames equal the reference");
    Ok(())
}
