//! Decides from a layer's name whether loaders treat it as a linear layer.

/// The ends of the names of linear layers. GPT-2's `c_attn`, `c_fc` and `c_proj` are not among them:
/// there they are `Conv1D`, which a loader does not quantise.
#[rustfmt::skip]
const LINEAR: &[&str] = &[
    // Attention in language models.
    "q_proj", "k_proj", "v_proj", "o_proj", "out_proj", "qkv_proj", "query_key_value",
    "q_a_proj", "q_b_proj", "kv_a_proj_with_mqa", "kv_b_proj",
    "query", "key", "value", "q_lin", "k_lin", "v_lin", "out_lin",
    "q", "k", "v", "o", "wq", "wk", "wv", "wo", "wqkv",
    // Their feed-forward layers.
    "gate_proj", "up_proj", "down_proj", "gate_up_proj", "fc1", "fc2", "fc_in", "fc_out",
    "dense", "dense_h_to_4h", "dense_4h_to_h", "lin1", "lin2", "w1", "w2", "w3", "wi", "wi_0", "wi_1",
    // Vision and diffusion transformers.
    "qkv", "attn.proj", "img_attn.proj", "txt_attn.proj", "linear1", "linear2",
    "to_q", "to_k", "to_v", "to_qkv", "to_out.0", "add_q_proj", "add_k_proj", "add_v_proj", "to_add_out",
    "net.0.proj", "net.2", "ffn.0", "ffn.2", "img_mlp.0", "img_mlp.2", "txt_mlp.0", "txt_mlp.2",
];

/// Words that, anywhere in a name, mark a head.
const HEADS: [&str; 8] =
    ["lm_head", "head", "cls", "classifier", "pooler", "score", "embed_out", "proj_out"];

/// The last words of routers.
const ROUTERS: [&str; 3] = ["gate", "router", "shared_expert_gate"];

/// The last words of embeddings that do not have `emb` in them.
const EMBEDDINGS: [&str; 4] = ["wte", "wpe", "shared", "relative_attention_bias"];

/// GPT-2's transposed layers, and the values of `model_type` that have them.
const CONV1D: [&str; 4] = ["c_attn", "q_attn", "c_fc", "c_proj"];
const MODELS_WITH_CONV1D: [&str; 4] = ["gpt2", "openai-gpt", "imagegpt", "decision_transformer"];

/// Layers that an engine such as vLLM joins into one, if they have the same parent.
const FUSED: &[&[&str]] = &[
    &["q_proj", "k_proj", "v_proj"],
    &["q_a_proj", "kv_a_proj_with_mqa"],
    &["query", "key", "value"],
    &["q_lin", "k_lin", "v_lin"],
    &["q", "k", "v"],
    &["wq", "wk", "wv"],
    &["to_q", "to_k", "to_v"],
    &["add_q_proj", "add_k_proj", "add_v_proj"],
    &["gate_proj", "up_proj"],
    &["w1", "w3"],
    &["wi_0", "wi_1"],
];

fn split(layer: &str) -> (&str, &str) {
    layer.rsplit_once('.').unwrap_or(("", layer))
}

/// Whether it is known as a linear layer inside a model.
pub fn is_linear(layer: &str) -> bool {
    let mut starts = LINEAR.iter().filter_map(|end| layer.strip_suffix(end));
    starts.any(|start| start.is_empty() || start.ends_with('.'))
}

/// The word that makes it a head, if one does.
pub fn head_word(layer: &str) -> Option<&str> {
    layer.split('.').find(|word| HEADS.contains(word))
}

/// Whether a loader would not take it quantised: an embedding, a norm, a router or a `Conv1D`.
pub fn must_stay(layer: &str, model_type: &str) -> bool {
    let (parent, last) = split(layer);
    head_word(last).is_none() && last.contains("emb")
        || last.contains("norm")
        || EMBEDDINGS.contains(&last)
        || ROUTERS.contains(&last)
        || ROUTERS.contains(&split(parent).1)
        || CONV1D.contains(&last) && MODELS_WITH_CONV1D.contains(&model_type)
}

/// Whether it belongs to one of many experts that are stored apart.
pub fn is_expert(layer: &str) -> bool {
    layer.contains(".experts.")
}

/// Whether it has the old name of a layer of ViT or of one of its relatives.
pub fn is_renamed_on_loading(layer: &str) -> bool {
    layer.contains(".attention.attention.")
}

/// A key that is the same for the layers that are fused, and for no others.
pub fn fusion_key(layer: &str) -> (&str, &str) {
    let (parent, last) = split(layer);
    (parent, FUSED.iter().find(|group| group.contains(&last)).map_or(last, |group| group[0]))
}
