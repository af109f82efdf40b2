//! The CPU path beside `half` and `memcpy`.

use half::slice::HalfFloatSliceExt;
use halfpipe::internal::{Counting, InstructionSet, Pair, Stores};
use halfpipe::{
    Converter, Device, Element, Nan, Options, Overflow, Result, Rounding, Subnormals, bf16, f16,
};

use crate::race::race;
use crate::{SIZES, direction, ordinary};

/// Input and output together fit a first-level cache, and a second-level one.
const CACHED: [usize; 2] = [1 << 12, 1 << 16];
const LARGE: usize = 1 << 26;

type Peer<S, T> = fn(&[S], &mut [T]);

const NARROW: Peer<f32, f16> = |source, target| target.convert_from_f32_slice(source);
const WIDEN: Peer<f16, f32> = |source, target| source.convert_to_f32_slice(target);
const NARROW_TO_BF16: Peer<f32, bf16> = |source, target| target.convert_from_f32_slice(source);
const WIDEN_BF16: Peer<bf16, f32> = |source, target| source.convert_to_f32_slice(target);

fn beside<S: Element, T: Element>(
    label: &str,
    source: &[S],
    threads: usize,
    options: Options,
    peer: impl Fn(&[S], &mut [T]),
) -> Result<()> {
    let converter = Converter::new(Device::Cpu)?.threads(threads);
    race(
        &format!("{}, {} values, {label}", direction::<S, T>(), source.len()),
        source.len(),
        &mut vec![T::zeroed(); source.len()][..],
        |target| converter.convert(source, target, &options).expect("equal lengths"),
        |target| peer(source, target),
    );
    Ok(())
}

pub fn in_cache() -> Result<()> {
    let options = Options::default();
    for count in CACHED {
        beside("half", &ordinary(count), 1, options, NARROW)?;
        beside("half", &ordinary(count), 1, options, WIDEN)?;
        native::<f32, f16>("narrow", count)?;
        native::<f16, f32>("widen", count)?;
    }
    Ok(())
}

/// Beside the library that `NATIVE_HALF` names, which `scripts/bench` builds from
/// `benches/native-half`.
#[allow(unsafe_code)]
fn native<S: Element, T: Element>(function: &str, count: usize) -> Result<()> {
    let Some(path) = std::env::var_os("NATIVE_HALF") else {
        println!("half with target-cpu=native is not measured: NATIVE_HALF is not set");
        return Ok(());
    };
    // SAFETY: that library runs nothing when it loads, its function has this signature, and both
    // slices hold `count` values.
    unsafe {
        let library = libloading::Library::new(path).expect("NATIVE_HALF names a library");
        let convert =
            library.get::<unsafe extern "C" fn(*const S, *mut T, usize)>(function.as_bytes());
        let convert = convert.expect("the library has the function");
        let peer =
            |source: &[S], target: &mut [T]| convert(source.as_ptr(), target.as_mut_ptr(), count);
        beside("half with target-cpu=native", &ordinary(count), 1, Options::default(), peer)
    }
}

pub fn in_memory() -> Result<()> {
    large(NARROW)?;
    large(WIDEN)
}

fn large<S: Element, T: Element>(half: Peer<S, T>) -> Result<()> {
    let (source, options) = (ordinary::<S>(LARGE), Options::default());
    beside("1 thread, half", &source, 1, options, half)?;
    beside("2 threads, half", &source, 2, options, half)?;

    let converter = Converter::new(Device::Cpu)?.threads(1);
    let convert =
        |target: &mut [T]| converter.convert(&source, target, &options).expect("equal lengths");
    let original = vec![1u8; LARGE * (size_of::<S>() + size_of::<T>()) / 2];
    race(
        &format!("{}, {LARGE} values, 1 thread, memcpy of as many bytes", direction::<S, T>()),
        LARGE,
        &mut (vec![T::zeroed(); LARGE], original.clone()),
        |(target, _)| convert(target),
        |(_, copy)| copy.copy_from_slice(&original),
    );
    Ok(())
}

/// With the report, beside the same without.
pub fn counting() -> Result<()> {
    counted::<f32, f16>()?;
    InstructionSet::available().into_iter().skip(1).for_each(counted_on);
    counted::<f16, f32>()?;
    counted::<f32, bf16>()?;
    counted::<bf16, f32>()?;
    counted::<bf16, f16>()?;
    counted::<f16, bf16>()?;
    counted::<f64, f32>()
}

/// f32 to f16 on one thread, with an instruction set that is not this processor's best.
fn counted_on(set: InstructionSet) {
    let (source, pair) =
        (ordinary::<f32>(SIZES[1]), Pair::new(f32::FORMAT, f16::FORMAT, &Options::default()));
    let convert = |target: &mut [u8], counting| {
        set.convert(&pair, bytemuck::cast_slice(&source), target, counting, Stores::Cached);
    };
    race(
        &format!("f32 -> f16, {} values, {}, counting against not", source.len(), set.name()),
        source.len(),
        &mut vec![0; 2 * source.len()][..],
        |target| convert(target, Counting::On),
        |target| convert(target, Counting::Off),
    );
}

fn counted<S: Element, T: Element>() -> Result<()> {
    let options = Options::default();
    for (count, threads) in SIZES[1..].iter().flat_map(|&count| [(count, 1), (count, 2)]) {
        let (source, converter) =
            (ordinary::<S>(count), Converter::new(Device::Cpu)?.threads(threads));
        race(
            &format!(
                "{}, {count} values, {threads} threads, counting against not",
                direction::<S, T>()
            ),
            count,
            &mut vec![T::zeroed(); count][..],
            |target| drop(converter.convert_with_report(&source, target, &options)),
            |target| drop(converter.convert(&source, target, &options)),
        );
    }
    Ok(())
}

/// Every other path, in cache, beside what `half` has for the pair: it has no options.
pub fn options() -> Result<()> {
    let (count, default) = (CACHED[1], Options::default());
    let (floats, halves) = (ordinary::<f32>(count), ordinary::<f16>(count));
    for (label, options) in [
        ("toward-zero", default.rounding(Rounding::TowardZero)),
        ("nearest-away", default.rounding(Rounding::NearestAway)),
        ("flush", default.subnormals(Subnormals::Flush)),
        ("clamp, NaN to zero", default.overflow(Overflow::Clamp).nan(Nan::Zero)),
    ] {
        beside(label, &floats, 1, options, NARROW)?;
    }

    // Every other value is replaced.
    for (label, float, half) in
        [("half NaN", f32::NAN, f16::NAN), ("half subnormal", 1e-6, f16::from_bits(17))]
    {
        let floats: Vec<f32> = floats.chunks(2).flat_map(|pair| [pair[0], float]).collect();
        let halves: Vec<f16> = halves.chunks(2).flat_map(|pair| [pair[0], half]).collect();
        beside(label, &floats, 1, default, NARROW)?;
        beside(label, &halves, 1, default, WIDEN)?;
    }

    beside("half", &floats, 1, default, NARROW_TO_BF16)?;
    beside("half", &ordinary(count), 1, default, WIDEN_BF16)?;
    beside("half", &ordinary(count), 1, default, |source: &[bf16], target: &mut [f16]| {
        target
            .iter_mut()
            .zip(source)
            .for_each(|(half, value)| *half = f16::from_f32(value.to_f32()));
    })?;
    beside("half", &ordinary(count), 1, default, |source, target: &mut [f16]| {
        target.convert_from_f64_slice(source)
    })?;
    beside(
        "a loop of `as`",
        &ordinary(count),
        1,
        default,
        |source: &[f64], target: &mut [f32]| {
            target.iter_mut().zip(source).for_each(|(float, value)| *float = *value as f32);
        },
    )?;

    for set in InstructionSet::available() {
        on_set(set, NARROW);
        on_set(set, WIDEN);
        on_set(set, NARROW_TO_BF16);
    }
    Ok(())
}

fn on_set<S: Element, T: Element>(set: InstructionSet, half: Peer<S, T>) {
    let (source, pair) =
        (ordinary::<S>(CACHED[1]), Pair::new(S::FORMAT, T::FORMAT, &Options::default()));
    race(
        &format!("{}, {} values, {}, half", direction::<S, T>(), source.len(), set.name()),
        source.len(),
        &mut vec![T::zeroed(); source.len()][..],
        |target| {
            let (source, target) =
                (bytemuck::cast_slice(&source), bytemuck::cast_slice_mut(target));
            set.convert(&pair, source, target, Counting::Off, Stores::Cached);
        },
        |target| half(&source, target),
    );
}
