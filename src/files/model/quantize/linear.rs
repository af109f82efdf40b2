//! Decides from a layer's name whether loaders treat it as a linear layer.

/// The ends of the names of linear layers, for a single file and for a model without numbered
/// blocks. GPT-2's `c_attn`, `c_fc` and `c_proj` are not among them: there they are `Conv1D`.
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
pub const ROUTERS: [&str; 3] = ["gate", "router", "shared_expert_gate"];

/// The last words of embeddings that do not have `emb` in them.
const EMBEDDINGS: [&str; 4] = ["wte", "wpe", "shared", "relative_attention_bias"];

/// GPT-2's transposed layers, and the values of `model_type` that have them.
const CONV1D: [&str; 4] = ["c_attn", "q_attn", "c_fc", "c_proj"];
const MODELS_WITH_CONV1D: [&str; 4] = ["gpt2", "openai-gpt", "imagegpt", "decision_transformer"];

/// A plain `torch.nn.Linear` in engines, which joins DeepSeek's extra predictor to the model.
const PREDICTOR_INPUT: &str = "eh_proj";

/// Layers that an engine joins into one if they have the same parent, and the name of the result.
const FUSED: &[(&[&str], &str)] = &[
    (&["q_proj", "k_proj", "v_proj"], "qkv_proj"),
    (&["query", "key", "value"], "qkv_proj"),
    (&["q_lin", "k_lin", "v_lin"], "qkv_proj"),
    (&["q", "k", "v"], "qkv_proj"),
    (&["wq", "wk", "wv"], "qkv_proj"),
    (&["to_q", "to_k", "to_v"], "to_qkv"),
    (&["add_q_proj", "add_k_proj", "add_v_proj"], "to_added_qkv"),
    (&["q_a_proj", "kv_a_proj_with_mqa"], "fused_qkv_a_proj"),
    (&["in_proj_qkv", "in_proj_z"], "in_proj_qkvz"),
    (&["in_proj_b", "in_proj_a"], "in_proj_ba"),
    (&["gate_proj", "up_proj"], "gate_up_proj"),
    (&["w1", "w3"], "gate_up_proj"),
    (&["wi_0", "wi_1"], "gate_up_proj"),
];

/// Splits a layer's name into its parent's and its last word.
pub fn split(layer: &str) -> (&str, &str) {
    layer.rsplit_once('.').unwrap_or(("", layer))
}

pub fn is_number(word: &str) -> bool {
    !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether `layer` lies in one of a model's repeated blocks, as `layers.7.mlp.fc1` does.
pub fn is_in_block(layer: &str) -> bool {
    split(layer).0.split('.').any(is_number)
}

/// Whether `layer` has the name of a linear layer.
pub fn has_linear_name(layer: &str) -> bool {
    let mut starts = LINEAR.iter().filter_map(|end| layer.strip_suffix(end));
    starts.any(|start| start.is_empty() || start.ends_with('.'))
}

/// The word that makes `layer` a head, if one does.
pub fn head_word(layer: &str) -> Option<&str> {
    layer.split('.').find(|word| HEADS.contains(word))
}

pub fn is_embedding(layer: &str) -> bool {
    let last = split(layer).1;
    head_word(last).is_none() && last.contains("emb") || EMBEDDINGS.contains(&last)
}

pub fn is_router(layer: &str) -> bool {
    layer.rsplit('.').take(2).any(|word| ROUTERS.contains(&word))
}

/// Whether loaders use the weight of `layer` as it is stored, so that it cannot be quantised.
pub fn must_stay(layer: &str, model_type: &str) -> bool {
    let last = split(layer).1;
    is_router(layer)
        || last.contains("norm")
        || last == PREDICTOR_INPUT
        || CONV1D.contains(&last) && MODELS_WITH_CONV1D.contains(&model_type)
}

/// Whether `layer` belongs to the part of a language model that sees or hears.
pub fn is_in_tower(layer: &str) -> bool {
    layer.contains("vis") || layer.contains("audio") || layer.split('.').any(|word| word == "vit")
}

/// If `layer` belongs to an expert, the name of the module that holds all those experts.
pub fn experts_parent(layer: &str) -> Option<&str> {
    let parent = layer.split_once(".experts.").map(|(parent, _)| parent);
    parent.or(layer.strip_suffix(".experts"))
}

/// The parent and the name that `layer` has in an engine. Fused layers share both.
pub fn fused_name(layer: &str) -> (&str, &str) {
    let (parent, last) = split(layer);
    let group = FUSED.iter().find(|(parts, _)| parts.contains(&last));
    (parent, group.map_or(last, |&(_, fused)| fused))
}

/// Whether no other layer's rows follow those of `layer` when an engine fuses them.
pub fn is_last_fused_part(layer: &str) -> bool {
    let last = split(layer).1;
    !FUSED.iter().any(|(parts, _)| parts[..parts.len() - 1].contains(&last))
}

/// A key that is equal for the layers that must be quantised together or kept together.
pub fn group(layer: &str) -> (&str, &str) {
    experts_parent(layer).map_or_else(|| fused_name(layer), |parent| (parent, "experts"))
}
