//! What a file says in its own format's terms.

use std::collections::BTreeMap;
use std::sync::Arc;

use ktx2::TransferFunction;

/// What only one format has, kept for an output in that same format.
#[derive(Clone, Default)]
pub(super) enum Extras {
    #[default]
    None,
    Exr(Box<ExrHeader>),
    Ktx2(KtxExtras),
    Dds {
        legacy: bool,
    },
    Pfm {
        scale: f64,
    },
}

/// The header of one part of an OpenEXR file: as it was understood, and as it was written.
#[derive(Clone)]
pub(super) struct ExrHeader {
    pub parsed: exr::meta::header::Header,
    pub attributes: Vec<Attribute>,
    /// Those that hold for the whole file, in whichever part they stand.
    pub shared: Arc<[Attribute]>,
}

#[derive(Clone)]
pub(super) struct Attribute {
    pub name: Vec<u8>,
    pub kind: Vec<u8>,
    pub value: Vec<u8>,
}

pub(super) const WRITER: &str = "KTXwriter";
pub(super) const WRITER_PARAMETERS: &str = "KTXwriterScParams";
pub(super) const ORIENTATION: &str = "KTXorientation";
pub(super) const SWIZZLE: &str = "KTXswizzle";

/// What a KTX2 file says beside its shape, its primaries and its alpha mode.
#[derive(Clone)]
pub(super) struct KtxExtras {
    /// In the order in which the format wants them.
    pub key_values: BTreeMap<String, Vec<u8>>,
    pub transfer: Option<TransferFunction>,
    /// Whether it asks its loader to make the smaller levels.
    pub generate_levels: bool,
}

impl Default for KtxExtras {
    fn default() -> Self {
        let transfer = Some(TransferFunction::Linear);
        Self { key_values: BTreeMap::new(), transfer, generate_levels: false }
    }
}
