//! The WGSL library, called from a shader that is not ours.

use halfpipe::Format::{Bf16, F8E4M3, F8E5M2, F16, F32, F64};
use halfpipe::Packing::{Rg11b10, Rgb9e5};
use halfpipe::internal::{ForeignShader, builtins, probes};
use halfpipe::{Method, Options};

use crate::packing::{pack, unpack};
use crate::support::gpus::{buffer, on_each, read_after};
use crate::support::{self, bytes, convert, reference, values};

#[test]
fn every_function_gives_the_references_bits() {
    const COUNT: usize = 4096;
    let input = [probes::scattered(F32, COUNT, 11), probes::scattered(F64, COUNT / 2, 12)].concat();
    on_each(|gpu, name| {
        for (options, &method) in support::varied_options().into_iter().zip(Method::ALL) {
            let options = options.method(method);
            let one = |bits, from, to| {
                values(to, &convert(&reference(), &bytes(from, [bits]), from, to, &options).0)
                    .sum::<u64>()
            };
            let (source, target) = (buffer(gpu, &input), buffer(gpu, &vec![0xff; 64 * COUNT]));
            let shader = halfpipe::wgsl(&options) + include_str!("library.wgsl");
            let tool = ForeignShader::new(gpu, &shader, [&source, &target], COUNT as u64).unwrap();
            let output = read_after(gpu, &target, |encoder| tool.record(encoder));

            for (both, actual) in values(F64, &input).zip(output.chunks(64)) {
                let (x, y, wide) = (both & 0xffff_ffff, both >> 32, one(both, Bf16, F64));
                let (narrowed, widened) = (one(x, F32, F16), one(x, F16, F32));
                let word = |texel: [u64; 3], packing| {
                    u64::from(pack(&reference(), &bytes(F32, texel), F32, packing, &options).0[0])
                };
                let channel = |packing, channel: usize| {
                    let floats =
                        unpack(&reference(), &[x as u32], packing, F32, &Options::default()).0;
                    values(F32, &floats).nth(channel).unwrap()
                };
                let small = [
                    one(y, F32, F8E4M3),
                    one(x, F8E5M2, Bf16),
                    word([x, y, x], Rg11b10),
                    word([y, x, y], Rgb9e5),
                    channel(Rg11b10, 2),
                    channel(Rgb9e5, 1),
                ];
                let expected = [
                    [
                        narrowed,
                        widened,
                        narrowed | one(y, F32, F16) << 16,
                        widened,
                        one(x >> 16, F16, F32),
                    ],
                    [one(y, F32, Bf16), one(both, F64, F16), 0, wide & 0xffff_ffff, wide >> 32],
                ];
                assert_eq!(
                    values(F32, actual).collect::<Vec<_>>(),
                    [&expected.concat()[..], &small].concat(),
                    "{name}, {options}, {both:#x}"
                );
            }
        }
    });
}

#[test]
fn it_has_no_bindings_and_only_prefixed_names() {
    for &method in Method::ALL {
        let module =
            naga::front::wgsl::parse_str(&halfpipe::wgsl(&Options::default().method(method)))
                .unwrap();
        assert!(module.global_variables.is_empty() && module.entry_points.is_empty());
        let functions = module.functions.iter().map(|(_, function)| &function.name);
        let constants = module.constants.iter().map(|(_, constant)| &constant.name);
        for name in
            functions.chain(constants).chain(module.types.iter().map(|(_, ty)| &ty.name)).flatten()
        {
            assert!(name.to_lowercase().starts_with("halfpipe"), "{name}");
        }
    }
}

/// Whatever a driver does with the rest, it must get right the values that a half holds.
#[test]
fn the_survey_of_built_ins_covers_each_class() {
    on_each(|gpu, name| {
        let findings = builtins(gpu).unwrap();
        assert_eq!(findings.len(), 8 + 5, "{name}");
        let unpacked = findings.iter().filter(|finding| finding.function == "unpack2x16float");
        assert_eq!(unpacked.clone().map(|finding| finding.values).sum::<u64>(), 1 << 16);
        assert!(
            unpacked
                .filter(|finding| finding.class == "normal, exact")
                .all(|finding| finding.differences == 0)
        );
    });
}
