//! The measurements of scaled floats: from bf16 and back.

use halfpipe::Format::Bf16;
use halfpipe::gpu::Gpu;
use halfpipe::internal::{self, probes};
use halfpipe::{Converter, Device, Options, Result, ScaledLayout, Scheme, bf16};

use super::{Row, median};

/// One of each kind of scale.
const SCHEMES: [Scheme; 3] = [Scheme::Fp8, Scheme::Mxfp4, Scheme::Nvfp4];

const COLUMNS: usize = 2048;

/// The number of rows that `measure` records.
pub(super) fn measurements(gpus: usize) -> usize {
    SCHEMES.len() * 2 * (1 + 2 * gpus)
}

pub(super) fn measure(
    values: usize,
    gpus: &[Gpu],
    record: &mut impl FnMut(Result<Row>),
) -> Result<()> {
    let rows = (values / 4).div_ceil(COLUMNS).max(1);
    let bytes = probes::ordinary(Bf16, rows * COLUMNS);
    let source: Vec<bf16> = bytes.chunks_exact(2).map(bytemuck::pod_read_unaligned).collect();
    let (mut target, options) = (source.clone(), Options::default());
    let cpu = Converter::new(Device::Cpu)?;
    for scheme in SCHEMES {
        let layout = ScaledLayout::new(scheme, rows, COLUMNS);
        let (mut codes, mut scales) = (vec![0; layout.code_bytes()], vec![0; layout.scale_bytes()]);
        let stored = cpu.quantize(&source, &mut codes, &mut scales, &layout)?.layout;
        let (there, back) = ([Bf16.name(), scheme.name()], [scheme.name(), Bf16.name()]);
        for gpu in [None].into_iter().chain(gpus.iter().map(Some)) {
            let converter = gpu.cloned().map_or_else(|| cpu.clone(), Converter::from_gpu);
            let mut record = |path, [from, to]: [&'static str; 2], time: Result<_>| {
                record(time.map(|(timer, seconds)| Row {
                    device: converter.device_info(),
                    path,
                    method: None,
                    from,
                    to,
                    values: source.len(),
                    bytes: bytes.len() + layout.code_bytes() + layout.scale_bytes(),
                    timer,
                    seconds,
                }));
            };
            let quantize =
                || converter.quantize(&source, &mut codes, &mut scales, &layout).map(|_| None);
            record("host", there, median(quantize));
            let dequantize = || {
                converter.dequantize(&codes, &scales, &mut target, &stored, &options).map(|_| None)
            };
            record("host", back, median(dequantize));
            if let Some(gpu) = gpu {
                match resident(gpu, &bytes, &layout) {
                    Ok(times) => [there, back]
                        .into_iter()
                        .zip(times)
                        .for_each(|(names, time)| record("resident", names, Ok(time))),
                    Err(error) => record("resident", there, Err(error)),
                }
            }
        }
    }
    Ok(())
}

/// The times of quantising and of dequantising.
fn resident(gpu: &Gpu, bytes: &[u8], layout: &ScaledLayout) -> Result<[(&'static str, f64); 2]> {
    let values = internal::storage(gpu, bytes)?;
    let codes = internal::storage(gpu, &vec![0; layout.code_bytes()])?;
    // With room for a tensor scale.
    let scales = internal::storage(gpu, &vec![0; layout.scale_bytes() + 4])?;
    let (values, codes, scales) = (values.slice(..), codes.slice(..), scales.slice(..));
    let there = gpu.prepare_quantize(values, Bf16, codes, scales, layout)?;
    let back = gpu.prepare_dequantize(codes, scales, values, Bf16, layout, &Options::default())?;
    let time = |conversion| median(|| internal::time_on_device(gpu, conversion));
    Ok([time(&there)?, time(&back)?])
}
