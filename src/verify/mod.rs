//! Compares a device with the CPU reference.
//!
//! ```
//! use halfpipe::{Converter, Device, Options, verify};
//!
//! let converter = Converter::new(Device::Cpu)?;
//! for check in verify::sample(&converter, &Options::default())? {
//!     assert!(check.passed(), "{check}");
//! }
//! # Ok::<(), halfpipe::Error>(())
//! ```

#[cfg(feature = "_wgpu")]
pub(crate) mod builtins;
mod scaled;
pub(crate) mod sweep;

pub use crate::cpu::check::Check;
pub use sweep::{exhaustive, exhaustive_async};

use crate::blocking::block;
use crate::converter::Converter;
use crate::cpu::filter::probes::Probe;
use crate::cpu::lighting::TexelBatch;
use crate::cpu::lighting::geometry::Quadtree;
use crate::cpu::lighting::probes::Probe as LightingProbe;
use crate::cpu::probes;
use crate::spec::Format::{F16, F32, F64};
use crate::spec::filter::Precision;
use crate::spec::{Bc6hGrid, Coding, Counting, Format, Options, PackedColour, Recipe, Result};

/// Checks every pair of formats under `options`, results and reports: every value of a source of
/// up to 16 bits, every rounding boundary and a spread of random bits of a wider one, and the round
/// trip f16 → f32 → f16; packed colour, from and to f16 and f32; BC6H; the filter of levels and
/// resizing; prefiltered lighting; and each scheme of scaled floats, both ways. It takes a few seconds.
pub fn sample(converter: &Converter, options: &Options) -> Result<Vec<Check>> {
    block(sample_async(converter, options))
}

/// [`sample`], without blocking on the GPU.
pub async fn sample_async(converter: &Converter, options: &Options) -> Result<Vec<Check>> {
    let mut checks = Vec::new();
    for &from in Format::ALL {
        for &to in Format::ALL {
            let mut input = probes::boundaries(from, to);
            let mut name = "every value";
            if from.size() > 2 {
                name = "hard values";
                let random = if (from, to) == (F32, F16) { 1 << 22 } else { 1 << 18 };
                input.extend(probes::known_hard(from, to));
                input.extend(probes::scattered(from, random, 0));
            }
            let recipe = Recipe::new(from, to, options);
            let mut check = Check::new(name, &recipe);
            compare(converter, &recipe, &input, &mut check).await?;
            checks.push(check);
        }
    }
    for packing in PackedColour::ALL {
        let packed = |from| {
            (
                "hard texels",
                Recipe::convert(Coding::Pack(from, packing), options),
                probes::texels(from, 1 << 17),
            )
        };
        let words = probes::words(packing).repeat(2);
        let unpacked = |to| ("every value", Recipe::unpack(packing, to, options), words.clone());
        for (name, recipe, input) in [packed(F16), packed(F32), unpacked(F16), unpacked(F32)] {
            let mut check = Check::new(name, &recipe);
            compare(converter, &recipe, &input, &mut check).await?;
            checks.push(check);
        }
    }
    let picture = Bc6hGrid { width: 254, height: 255 };
    let recipe = Recipe::blocks(picture.width);
    let mut check = Check::new("hard blocks", &recipe);
    compare(converter, &recipe, &probes::hard_picture(picture, 0), &mut check).await?;
    checks.push(check);
    checks.extend(filter(converter).await?);
    checks.push(lighting(converter).await?);
    checks.extend(scaled::sample(converter, options).await?);
    checks.push(round_trip(converter, options).await?);
    Ok(checks)
}

/// Converts `input` with counting and without, which are different code on every device.
async fn compare(
    converter: &Converter,
    recipe: &Recipe,
    input: &[u8],
    check: &mut Check,
) -> Result<()> {
    let mut plain = vec![0; recipe.result_bytes(input.len())];
    let mut counted = plain.clone();
    converter.run(recipe, input, &mut plain, Counting::Off).await?;
    let report = converter.run(recipe, input, &mut counted, Counting::On).await?;
    check.compare(input, &[&plain, &counted], Some(report), converter.thread_limit());
    Ok(())
}

/// Checks every kind of filter pass on hard values, from f32 and from f64.
async fn filter(converter: &Converter) -> Result<[Check; 2]> {
    let mut checks = [F32, F64].map(|format| Check::of_filter("filtered means", format));
    let chains = [(F32, Precision::Narrow), (F64, Precision::Narrow), (F64, Precision::Wide)];
    for (format, precision) in chains {
        for probe in Probe::all(5, format, 1, precision)? {
            let (job, source) = (probe.job(), &probe.source[..]);
            let mut means = vec![0.0; job.mean_count()];
            converter.filter(&job, &mut [(source, &mut means)]).await?;
            let check = &mut checks[usize::from(format != F32)];
            check.compare_means(&job, source, bytemuck::cast_slice(&means));
        }
    }
    Ok(checks)
}

/// Lobes of every width on hard skies, one of whose faces need padding.
async fn lighting(converter: &Converter) -> Result<Check> {
    let mut check = Check::of_lighting("prefiltered light");
    for probe in [64, 13].map(LightingProbe::new) {
        let (tree, levels) = (Quadtree::new(probe.side), probe.levels(16));
        let mut prefilter = converter.prefilter(&tree, &levels, probe.sky());
        for part in TexelBatch::all(&levels) {
            let texels = prefilter.texels(&part).await?;
            prefilter.compare(&part, &texels, &mut check)?;
        }
    }
    Ok(check)
}

/// Checks that f16 → f32 → f16 equals f16 → f16, which under the default options changes nothing.
async fn round_trip(converter: &Converter, options: &Options) -> Result<Check> {
    let halves = probes::boundaries(F16, F32);
    let (mut floats, mut back) = (vec![0; 2 * halves.len()], vec![0; halves.len()]);
    converter.run(&Recipe::new(F16, F32, options), &halves, &mut floats, Counting::Off).await?;
    converter.run(&Recipe::new(F32, F16, options), &floats, &mut back, Counting::Off).await?;

    let same = Recipe::new(F16, F16, options);
    let mut check = Check::new("round trip through f32", &same);
    check.compare(&halves, &[&back], None, 1);
    Ok(check)
}
