//! Looks a tensor of codes up in the table of layouts, and finds its scales.

use std::collections::BTreeMap;

use super::layouts::{FAMILIES, Family, TensorScale};
use super::scale_grid::ScaleGrid;
use crate::files::arrays::{Array, Scaling, Shard};
use crate::files::model::declared::Declared;
use crate::files::model::names::leaf;
use crate::spec::{Error, Format, Result, ScaledLayout, Scheme};

pub type Tensor<'a> = (&'a Array, &'a Shard);

/// The tensors of one layer, by their leaves.
pub type Layer<'a> = BTreeMap<&'a str, Tensor<'a>>;

/// A weight in one of the layouts.
pub struct ScaledWeight<'a> {
    pub codes: &'a Array,
    pub scales: Vec<&'a Array>,
    pub scaling: Scaling,
}

pub fn refusal(array: &Array, why: impl std::fmt::Display) -> Error {
    Error::unsupported(format!("{why}, so nothing was written")).within(&array.name)
}

/// Returns `None` if no family has the names of `codes` and of a scale in `layer`. It is an error
/// if a family has those names and the types or shapes do not fit.
pub fn recognize<'a>(
    codes: &'a Array,
    layer: &Layer<'a>,
    declared: &Declared,
) -> Result<Option<ScaledWeight<'a>>> {
    let named = |family: &'static Family| {
        let stem = family.stem(leaf(&codes.name))?;
        let fits = codes.dtype.is_among(family.code_types)
            && family.axes.is_none_or(|axes| axes == codes.shape.len());
        let find = |name: &&str| layer.get(&*name.replace('*', stem)).copied();
        Some(FamilyMatch {
            family,
            stem,
            codes,
            scale: family.scales.iter().find_map(find).filter(|_| fits)?,
        })
    };
    let matches: Vec<FamilyMatch<'a>> = FAMILIES.iter().filter_map(named).collect();
    let mut first_error = None;
    for found in
        matches.iter().filter(|found| found.scale.0.dtype.is_among(found.family.scale_types))
    {
        match found.read(layer, declared) {
            Ok(scaled) => return Ok(Some(scaled)),
            Err(error) => first_error = first_error.or(Some(error)),
        }
    }
    let wrong_type = matches.first().map(|FamilyMatch { family, scale: (scale, _), .. }| {
        let (dtype, bits) = (&scale.dtype, if family.is_4_bit() { 4 } else { 8 });
        refusal(scale, format!("is {dtype}, and no layout of {bits}-bit codes has such scales"))
    });
    first_error.or(wrong_type).map_or(Ok(None), Err)
}

/// A family whose names a layer has.
struct FamilyMatch<'a> {
    family: &'static Family,
    /// What `*` stands for in the family's names.
    stem: &'a str,
    codes: &'a Array,
    scale: Tensor<'a>,
}

impl<'a> FamilyMatch<'a> {
    fn read(&self, layer: &Layer<'a>, declared: &Declared) -> Result<ScaledWeight<'a>> {
        let Self { family, stem, codes, scale: (scale, shard) } = *self;
        if let Some(library) = family.declared_by.filter(|library| !declared.is_by(library)) {
            let (dtype, scheme) = (&scale.dtype, family.scheme);
            let why = format!(
                "is {dtype} as in {scheme}, but ComfyUI has the same names for swizzled scales, \
                 and no config declares {library}"
            );
            return Err(refusal(scale, why));
        }
        let mut shape = family.shape_of_values(&codes.shape);
        let blocks = ScaleGrid::fit(family.shape, &shape, &scale.shape, &declared.blocks);
        let mut layout = self.scaled_layout(blocks.map_err(|why| refusal(scale, why))?)?;

        let mut scales = vec![scale];
        if let Some((leaf, form)) = family.tensor_scale {
            let missing = || refusal(codes, format!("has no {leaf}"));
            let tensor = *layer.get(leaf).ok_or_else(missing)?;
            layout = layout.tensor_scale(read_tensor_scale(tensor, form)?);
            layout = layout.tensor_scale_divides(form == TensorScale::Divides);
            scales.push(tensor.0);
        }
        if let ([.., rows, columns], true) = (&mut shape[..], family.is_transposed) {
            std::mem::swap(rows, columns);
        }
        let start = &codes.name[..codes.name.len() - leaf(&codes.name).len()];
        let scaling = Scaling {
            layout,
            scales: shard.stored(scale),
            name: format!("{start}{}", family.result.replace('*', stem)),
            shape,
            is_transposed: family.is_transposed && codes.values() > 0,
        };
        Ok(ScaledWeight { codes, scales, scaling })
    }

    fn scaled_layout(&self, ScaleGrid { matrix, block }: ScaleGrid) -> Result<ScaledLayout> {
        if usize::try_from(self.codes.values().saturating_mul(2)).is_err() {
            return Err(refusal(self.codes, "has more values than this computer can address"));
        }
        let [rows, columns] = matrix.map(|length| length as usize);
        let of = |scheme| ScaledLayout::new(scheme, rows, columns);
        let Some(codes) = self.codes.dtype.format() else { return Ok(of(self.family.scheme)) };
        let layout = match self.scale.0.dtype.format() {
            Some(format) => of(self.family.scheme).scale_format(format),
            None => of(Scheme::Mxfp8),
        };
        Ok(layout.code_format(codes).block(block[0] as usize, block[1] as usize))
    }
}

fn read_tensor_scale((array, shard): Tensor<'_>, form: TensorScale) -> Result<f32> {
    if array.dtype.format() != Some(Format::F32) || array.values() != 1 {
        return Err(refusal(array, "is not a single f32"));
    }
    let mut bytes = Vec::new();
    shard.stored(array).read(0..Format::F32.size() as u64, &mut bytes)?;
    let scale: f32 = bytemuck::pod_read_unaligned(&bytes);
    match scale.is_finite() && (scale != 0.0 || form == TensorScale::Multiplies) {
        true => Ok(scale),
        false => Err(refusal(array, format!("is {scale}, which cannot be a scale"))),
    }
}
