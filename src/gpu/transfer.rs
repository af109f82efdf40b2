//! Between the host and the caller's buffers and textures, by way of the ring. Values are converted
//! on the GPU, so they cross the bus as the host has them.

use std::ops::Range;

use super::Gpu;
use super::region::Region;
use super::resident::check_buffer;
use super::ring::{CHUNK_BYTES, ChunkedWork, Slot, SlotWork};
use super::route::{Band, Endpoint, Route};
use super::texture::{CheckedSlice, TextureSlice};
use crate::blocking::block;
use crate::spec::{Coding, Counting, Element, Error, Format, Options, Report, Result, Side};

impl Gpu {
    /// Uploads `values` as they are, and converts them on the GPU `to` a format, into `target` from
    /// byte `offset`. The buffer needs [`STORAGE`](wgpu::BufferUsages::STORAGE). Waits for the report.
    ///
    /// With halves into an f32 buffer, that is half the traffic. The [module's page](super) has an
    /// example.
    pub fn upload<T: Element>(
        &self,
        values: &[T],
        target: &wgpu::Buffer,
        offset: u64,
        to: Format,
        options: &Options,
    ) -> Result<Report> {
        block(self.upload_async(values, target, offset, to, options))
    }

    /// [`upload`](Self::upload), without blocking.
    pub async fn upload_async<T: Element>(
        &self,
        values: &[T],
        target: &wgpu::Buffer,
        offset: u64,
        to: Format,
        options: &Options,
    ) -> Result<Report> {
        let count = values.len() as u64;
        let source = Endpoint::Host(Side::contiguous(T::FORMAT, 1, count).into());
        let target = self.checked_buffer(
            "target",
            target,
            Side { offset, ..Side::contiguous(to, 1, count) },
        );
        self.transfer(source, target.await?, bytemuck::cast_slice(values), &mut [], options).await
    }

    /// Converts values of the format `from` in `source`, from byte `offset`, on the GPU, and reads
    /// back the results alone. The buffer needs [`STORAGE`](wgpu::BufferUsages::STORAGE).
    ///
    /// With an f32 buffer into halves, that is half the traffic.
    pub fn download<T: Element>(
        &self,
        source: &wgpu::Buffer,
        offset: u64,
        from: Format,
        values: &mut [T],
        options: &Options,
    ) -> Result<Report> {
        block(self.download_async(source, offset, from, values, options))
    }

    /// [`download`](Self::download), without blocking.
    pub async fn download_async<T: Element>(
        &self,
        source: &wgpu::Buffer,
        offset: u64,
        from: Format,
        values: &mut [T],
        options: &Options,
    ) -> Result<Report> {
        let count = values.len() as u64;
        let source = self.checked_buffer(
            "source",
            source,
            Side { offset, ..Side::contiguous(from, 1, count) },
        );
        let target = Endpoint::Host(Side::contiguous(T::FORMAT, 1, count).into());
        self.transfer(source.await?, target, &[], bytemuck::cast_slice_mut(values), options).await
    }

    /// Converts `pixels` on the GPU into `target`, whose texture needs
    /// [`COPY_DST`](wgpu::TextureUsages::COPY_DST). Waits for the report.
    ///
    /// The pixels are whole rows, the first on top, with the texture's number of `channels`. Three
    /// channels go into `Rgba16Float` with an alpha of 1, and four into packed colour or BC6H
    /// without theirs. [`TextureSlice`] has an example.
    pub fn write_texture(
        &self,
        target: TextureSlice<'_>,
        pixels: &[f32],
        channels: u32,
        options: &Options,
    ) -> Result<Report> {
        block(self.write_texture_async(target, pixels, channels, options))
    }

    /// [`write_texture`](Self::write_texture), without blocking.
    pub async fn write_texture_async(
        &self,
        target: TextureSlice<'_>,
        pixels: &[f32],
        channels: u32,
        options: &Options,
    ) -> Result<Report> {
        let target = CheckedSlice::for_writing(self, target).await?;
        let source = host_image(&target, pixels.len(), channels)?;
        let pixels = bytemuck::cast_slice(pixels);
        self.transfer(source, Endpoint::Texture(target), pixels, &mut [], options).await
    }

    /// Reads `source`, whose texture needs [`COPY_SRC`](wgpu::TextureUsages::COPY_SRC), into
    /// `pixels`: whole rows, the first on top, with all the texture's channels.
    pub fn read_texture(
        &self,
        source: TextureSlice<'_>,
        pixels: &mut [f32],
        options: &Options,
    ) -> Result<Report> {
        block(self.read_texture_async(source, pixels, options))
    }

    /// [`read_texture`](Self::read_texture), without blocking.
    pub async fn read_texture_async(
        &self,
        source: TextureSlice<'_>,
        pixels: &mut [f32],
        options: &Options,
    ) -> Result<Report> {
        let source = CheckedSlice::for_reading(self, source).await?;
        let target = host_image(&source, pixels.len(), source.channels())?;
        let pixels = bytemuck::cast_slice_mut(pixels);
        self.transfer(Endpoint::Texture(source), target, &[], pixels, options).await
    }

    /// Packs or unpacks texels, from the host to the host.
    pub(super) async fn transcode(
        &self,
        coding: Coding,
        options: &Options,
        input: &[u8],
        output: &mut [u8],
    ) -> Result<Report> {
        let ([from, to], [reads, writes]) = (coding.sides(), coding.item_blocks());
        let count = (input.len() / (reads * from.block().bytes)) as u64;
        let source = Endpoint::Host(Side::contiguous(from, reads as u32, count).into());
        let target = Endpoint::Host(Side::contiguous(to, writes as u32, count).into());
        self.transfer(source, target, input, output, options).await
    }

    /// Checks that a kernel can reach the values `side` in the caller's `buffer`.
    async fn checked_buffer(
        &self,
        name: &str,
        buffer: &wgpu::Buffer,
        side: Side,
    ) -> Result<Endpoint> {
        side.check(name, buffer.size())?;
        check_buffer(name, buffer, side.into())?;
        if side.count > 0 {
            self.check_unmapped(name, buffer).await?;
        }
        Ok(Endpoint::Buffer(buffer.clone(), side.into()))
    }

    /// Refuses a mapped buffer. wgpu would report one only in `Queue::submit`, to the caller's own
    /// error handler.
    pub(super) async fn check_unmapped(&self, name: &str, buffer: &wgpu::Buffer) -> Result<()> {
        let is_mapped = || self.view_mut(buffer, 4).is_ok() || self.view(buffer, 4).is_ok();
        match buffer.size() >= 4 && self.scoped(is_mapped).await.0 {
            true => Err(Error::usage(format!("the {name} buffer is mapped: unmap it first"))),
            false => Ok(()),
        }
    }

    /// Converts from `source` to `target`. If either is the host, `input` or `output` has its
    /// bytes.
    async fn transfer(
        &self,
        source: Endpoint,
        target: Endpoint,
        input: &[u8],
        output: &mut [u8],
        options: &Options,
    ) -> Result<Report> {
        let route = Route::new(self, source, target, CHUNK_BYTES).await?;
        let bands = route.bands(self, options, Counting::On).await?;
        let bytes = bands.first().map_or(0, |band| band.staged[0].max(band.staged[1]));
        let report = Report::default();
        let mut transfer = Transfer { route, input, output, report };
        self.run_chunks(&mut transfer, &bands, bytes).await?;
        Ok(transfer.report)
    }
}

/// Describes `length` f32s in host memory that hold all the rows of `slice`.
fn host_image(slice: &CheckedSlice, length: usize, channels: u32) -> Result<Endpoint> {
    slice.check_channels(channels)?;
    let [width, height] = slice.size;
    let row = Side::contiguous(Format::F32, channels, width.into());
    let region = Region::contiguous(row, height.into());
    if length as u64 != region.values() {
        return Err(Error::usage(format!(
            "{width} x {height} pixels of {channels} channels are {} values, but the slice has \
             {length}",
            region.values()
        )));
    }
    Ok(Endpoint::Host(region))
}

struct Transfer<'a> {
    route: Route,
    input: &'a [u8],
    output: &'a mut [u8],
    report: Report,
}

/// The bytes of the host's slice that are in `band`, if `end` is the host.
fn on_host(end: &Endpoint, band: &Band) -> Option<Range<usize>> {
    let Endpoint::Host(region) = end else { return None };
    let bytes = band.range.of(*region).bytes();
    Some(bytes.start as usize..bytes.end as usize)
}

impl ChunkedWork for Transfer<'_> {
    type Chunk = Band;

    fn load(&self, gpu: &Gpu, band: &Band, slot: &mut Slot) -> Result<SlotWork> {
        if let Some(bytes) = on_host(&self.route.source, band) {
            slot.copy_in(gpu, &self.input[bytes])?;
        }
        let tallies = band.plan.windows.tally_bytes();
        slot.reserve_tallies(gpu, tallies);
        let convert = |[input, output]: [&wgpu::Buffer; 2]| {
            band.plan.bind_with_stamp(gpu, [input, output, slot.tallies()], slot.stamp())
        };
        let commands = self.route.commands(gpu, band, [slot.input(), slot.output()], convert)?;
        let output = on_host(&self.route.target, band).map_or(0, |bytes| bytes.len() as u64);
        Ok(SlotWork { commands, output, tallies })
    }

    fn unload(&mut self, band: &Band, stamp: u32, output: &[u8], tallies: &[u8]) -> Option<()> {
        self.report += band.plan.windows.report(tallies, stamp)?;
        if let Some(bytes) = on_host(&self.route.target, band) {
            self.output[bytes].copy_from_slice(output);
        }
        Some(())
    }
}
