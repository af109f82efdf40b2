//! What a file says in its own format's terms.

use std::collections::BTreeMap;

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
        alpha: ddsfile::AlphaMode,
    },
}

/// The header of one part of an OpenEXR file: as it was understood, and as it was written.
#[derive(Clone)]
pub(super) struct ExrHeader {
    pub parsed: exr::meta::header::Header,
    pub attributes: Vec<Attribute>,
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

/// What a KTX2 file says beside its shape and its primaries.
#[derive(Clone)]
pub(super) struct KtxExtras {
    pub premultiplied: bool,
    /// In the order in which the format wants them.
    pub key_values: BTreeMap<String, Vec<u8>>,
    pub transfer: Option<TransferFunction>,
    /// Whether it asks its loader to make the smaller levels.
    pub generate_levels: bool,
}

impl Default for KtxExtras {
    fn default() -> Self {
        let transfer = Some(TransferFunction::Linear);
        Self { premultiplied: false, key_values: BTreeMap::new(), transfer, generate_levels: false }
    }
}

impl KtxExtras {
    /// The names of what a file in another format would be the poorer for.
    pub fn meaningful(&self) -> impl Iterator<Item = String> {
        let says_something = |(key, value): &(&String, &Vec<u8>)| match key.as_str() {
            WRITER | WRITER_PARAMETERS => false,
            ORIENTATION => !b"rdi".starts_with(value.strip_suffix(b"\0").unwrap_or(value)),
            _ => true,
        };
        let curve = self.transfer.filter(|&transfer| transfer != TransferFunction::Linear);
        let keys =
            self.key_values.iter().filter(says_something).map(|(key, _)| format!("key {key}"));
        keys.chain(curve.map(|_| "transfer function".into()))
    }
}
