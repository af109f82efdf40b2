"""Builds a tiny model of random weights for a `model_type`, by shrinking its default config."""

import inspect
import json
import re
import shutil

import torch
import transformers
from safetensors.torch import load_file, save_file
from transformers.models.auto import modeling_auto
from transformers.models.auto.configuration_auto import CONFIG_MAPPING

# A type is built with the first of these heads that it has.
HEADS = [
    "MODEL_FOR_IMAGE_TEXT_TO_TEXT_MAPPING_NAMES",
    "MODEL_FOR_SPEECH_SEQ_2_SEQ_MAPPING_NAMES",
    "MODEL_FOR_SEQ_TO_SEQ_CAUSAL_LM_MAPPING_NAMES",
    "MODEL_FOR_MASKED_LM_MAPPING_NAMES",
    "MODEL_FOR_CAUSAL_LM_MAPPING_NAMES",
    "MODEL_FOR_IMAGE_CLASSIFICATION_MAPPING_NAMES",
    "MODEL_FOR_CTC_MAPPING_NAMES",
    "MODEL_MAPPING_NAMES",
]
VOCABULARY = 320
MAX_VALUES = 30_000_000

# The size that a config's key gets. Widths are multiples of 128, so that every scheme fits them.
SIZES = {
    r"indexer_kv_heads|num_group": 1,
    r"(.*_)?vocab_size.*": VOCABULARY,
    r"(.*_)?(intermediate|ffn|ff|ffn_hidden|mlp|inner|mlp_hidden)_(size|dim|size_mlp)": 256,
    r"d_ff|n_inner|dff|d_inner|dim_ff|.*dim_feedforward": 256,
    r"(.*_)?(hidden|embed|embedding|emb|projection|model|output|input)_(size|dim)": 128,
    r"d_model|n_embd|dim|d_embed|word_embed_proj_dim|.*_lora_rank|hidden_size_.*": 128,
    r"(.*_)?(attention|key_value|kv|query|key|value)_heads|(.*_)?(num|n)_heads?": 2,
    r"(.*_)?head_dim|d_kv|d_head|kv_channels|head_size|attention_head_size": 64,
    r"(.*_)?(num|n)_(local_|routed_)?experts": 4,
    r"num_experts_per_tok(en)?|moe_top_?k|top_k_experts|moe_k|num_selected_experts": 2,
    r"n_groups?|topk_group|n_shared_experts|first_k_dense_replace|num_dense_layers|mamba_n_groups": 1,
    r"num_kv_shared_layers|num_nextn_predict_layers|num_mtp_layers": 0,
    r"(.*_)?(d_state|state_size|chunk_size)": 16,
    r"rotary_dim": 32,
}
# These get their size even where the default is None.
NEEDED = r"head_dim|num_key_value_heads|vocab_size|n_group|topk_group|n_.*_experts|.*_per_tok"
DEPTH = r"(.*_)?(num|n)_(hidden_|encoder_|decoder_)?layers?|(en|de)coder_layers|depth"

# What the rules above get wrong. A key is set in whichever part of the config has it.
SPECIAL = {
    "bamba": {"mamba_n_heads": 4, "mamba_d_head": 64, "attn_layer_indices": [1]},
    "chameleon": {"vocabulary_map": {"<image>": 300}},
    "codegen": {"n_head": 4, "rotary_dim": 16},
    "dbrx": {"attn_config": {"kv_n_heads": 2, "rope_theta": 1e4, "clip_qkv": 8.0}},
    "esm": {"pad_token_id": 1, "mask_token_id": 2},
    "falcon_h1": {"mamba_n_heads": 4, "mamba_d_head": 64, "mamba_d_ssm": 256},
    "gpt_neo": {"attention_types": [[["global", "local"], 1]]},
    "granitemoehybrid": {
        "mamba_n_heads": 4,
        "mamba_d_head": 64,
        "layer_types": ["mamba", "attention"],
    },
    "jamba": {
        "attn_layer_period": 2,
        "attn_layer_offset": 1,
        "expert_layer_period": 2,
        "use_mamba_kernels": False,
    },
    "lfm2_moe": {"layer_types": ["conv", "full_attention"]},
    "mamba2": {"num_heads": 4},
    "mimo_v2_flash": {"num_key_value_heads": 1},
    "mistral4": {"head_dim": 128},
    "nemotron_h": {"mamba_num_heads": 4},
    "recurrent_gemma": {"lru_width": 128, "num_hidden_layers": 3},
    "reformer": {"axial_pos_embds_dim": [64, 64]},
    "xmod": {"default_language": "en_XX"},
}


# What published configs say, and transformers' own do not.
DEEPSEEK = {"moe_layer_freq": 1, "topk_method": "noaux_tc", "scoring_func": "sigmoid"}
WITHOUT_VISION_HEAD = ["gemma3", "paligemma"]
PUBLISHED = {
    "deepseek_v2": {"moe_layer_freq": 1},
    "deepseek_v3": DEEPSEEK,
    "deepseek_v32": DEEPSEEK,
    "glm4_moe_lite": DEEPSEEK,
    "glm_moe_dsa": DEEPSEEK,
    "phimoe": {"architectures": ["PhiMoEForCausalLM"]},
}


def model_classes():
    """The name of the class of each `model_type`."""
    found = {}
    for head in HEADS:
        for model_type, name in getattr(modeling_auto, head).items():
            found.setdefault(model_type, name if isinstance(name, str) else name[0])
    return found


def shrunk(config, special, widths):
    """The members of a config, with few layers, and with small `widths` if that is set."""
    depths = [value for key, value in config.items() if re.fullmatch(DEPTH, key)]
    per_layer = [
        key
        for key, value in config.items()
        if isinstance(value, list) and len(value) in depths and len(value) > 3
    ]
    # One layer of each kind stays.
    kinds = {}
    for index in range(min([len(config[key]) for key in per_layer], default=0)):
        kinds.setdefault(str([config[key][index] for key in per_layer]), index)
    layers = sorted(kinds.values())[:4]
    layers = layers if len(layers) > 1 else [0, 1]

    result = {}
    for key, value in config.items():
        size = next((size for name, size in SIZES.items() if re.fullmatch(name, key)), None)
        if key in special:
            value = special[key]
        elif isinstance(value, dict) and re.fullmatch(r"(?!per_layer).*config|..coder", key):
            value = shrunk(value, special, widths)
        elif key in per_layer:
            value = [value[index] for index in layers]
        elif key == "per_layer_config" and value:
            by_index = {int(index): one for index, one in value.items()}
            value = {new: by_index[old] for new, old in enumerate(layers) if old in by_index}
        elif key in ("out_features", "out_indices", "stage_names"):
            continue
        elif key == "depths" and isinstance(value, (list, tuple)):
            value = [1] * len(value)
        elif "depths" in config and key in ("embed_dim", "hidden_size"):
            pass
        elif value is None and re.fullmatch(NEEDED, key) and widths:
            value = size
        elif re.search(r"token(_id|_index)$", key) and value is not None:
            value = value[0] if isinstance(value, list) else value
            value = value if value < 4 else VOCABULARY - 1 - value % 16
        elif re.search(r"deepstack_visual_indexes|fullatt_block_indexes", key):
            value = [1]
        elif key == "image_size" and type(value) is type(config.get("patch_size")) is int:
            value = value if "depths" in config else 4 * config["patch_size"]
        elif type(value) is not int or value <= 0:
            pass
        elif re.fullmatch(DEPTH, key):
            value = min(value, len(layers))
        elif size is not None and (widths or size == VOCABULARY):
            value = size
        result[key] = value

    if result.get("qk_rope_head_dim") and widths:
        result |= {"qk_nope_head_dim": 64, "qk_head_dim": 128}
    for key in ("rope_parameters", "rope_scaling"):
        rope = result.get(key)
        if isinstance(rope, dict) and widths:
            share = rope.get("partial_rotary_factor", 1.0)
            if "mrope_section" in rope or re.search("_vl|4v|omni", result.get("model_type", "")):
                pairs = int(32 * share)
                rope["mrope_section"] = [pairs // 4, pairs // 4, pairs // 2]
    return result


def example(model):
    """Arguments for a forward pass."""
    random = torch.Generator().manual_seed(1)
    config, accepted = model.config, inspect.signature(model.forward).parameters
    tokens = torch.randint(5, 100, (1, 16), generator=random)
    main = model.main_input_name if isinstance(model.main_input_name, str) else "input_ids"
    arguments = {}
    if main == "input_features":
        encoder = getattr(config, "encoder_config", config)
        names = ["num_mel_bins", "feature_projection_input_dim", "input_feat_per_channel"]
        bins = next((getattr(encoder, name) for name in names if hasattr(encoder, name)), 80)
        is_like_whisper = hasattr(config, "max_source_positions") and hasattr(config, names[0])
        shape = (1, bins, 2 * config.max_source_positions) if is_like_whisper else (1, 64, bins)
        arguments[main] = torch.randn(shape, generator=random).to(model.dtype)
    elif main == "input_values":
        arguments[main] = torch.randn((1, 4000), generator=random).to(model.dtype)
    elif "input_ids" in accepted:
        arguments["input_ids"] = tokens
    if main == "pixel_values" or "return_loss" in accepted:
        arguments["pixel_values"] = picture(model)
    arguments |= {
        key: tokens for key in ("decoder_input_ids", "qformer_input_ids") if key in accepted
    }
    if "use_cache" in accepted:
        arguments["use_cache"] = False
    return arguments


def picture(model):
    config = getattr(model.config, "vision_config", model.config)
    size = getattr(config, "image_size", 64)
    size = (size, size) if isinstance(size, int) else size
    shape = (1, getattr(config, "num_channels", 3), *size)
    return torch.randn(shape, generator=torch.Generator().manual_seed(2)).to(model.dtype)


def tensors_in(output):
    if isinstance(output, torch.Tensor):
        return [output] if output.is_floating_point() else []
    values = output.values() if isinstance(output, dict) else output
    is_nested = isinstance(output, (dict, list, tuple))
    return [tensor for value in values for tensor in tensors_in(value)] if is_nested else []


@torch.no_grad()
def run(model, with_picture=False):
    """The first output of a forward pass, and that of the vision tower if it is asked for."""
    torch.manual_seed(0)
    outputs = [model(**example(model))]
    if with_picture:
        outputs.append(model.get_image_features(pixel_values=picture(model)))
    return [tensors_in(output)[0].float() for output in outputs]


def build(model_type, dtype=torch.bfloat16):
    """A model that runs. Its widths stay the default ones if it cannot be built narrower."""
    model_class = getattr(transformers, model_classes()[model_type])
    config_class, first_error = CONFIG_MAPPING[model_type], None
    for widths in (True, False):
        try:
            members = shrunk(config_class().to_dict(), SPECIAL.get(model_type, {}), widths)
            if model_type in WITHOUT_VISION_HEAD:
                members["vision_config"]["vision_use_head"] = False
            config = config_class.from_dict(members)
            with torch.device("meta"):
                values = sum(one.numel() for one in model_class(config).parameters())
            if values > MAX_VALUES:
                raise ValueError(f"it has {values} values")
            torch.manual_seed(0)
            model = model_class._from_config(config, dtype=dtype).eval()
            if not run(model)[0].isfinite().all():
                raise ValueError("its output is not finite")
            return model
        except Exception as error:  # noqa: BLE001
            first_error = first_error or error
    raise first_error


def saved_forms(model_type, folder):
    """Folders of a tiny model: as transformers saves it, and then as older published checkpoints
    have it, since an engine may know only those."""
    saved, published, headless = (folder / name for name in ["saved", "published", "headless"])
    if not (saved / "model.safetensors").exists():
        build(model_type).save_pretrained(saved)
    yield saved

    tensors = load_file(saved / "model.safetensors")
    tower = r"vision_tower\.(?=embeddings|encoder|head|post_layernorm|pre_layrnorm)"
    renamed = {re.sub(tower, r"\g<0>vision_model.", name): one for name, one in tensors.items()}
    if renamed.keys() != tensors.keys() or model_type in PUBLISHED:
        shutil.copytree(saved, published, dirs_exist_ok=True)
        save_file(renamed, published / "model.safetensors", {"format": "pt"})
        config = json.loads((saved / "config.json").read_text()) | PUBLISHED.get(model_type, {})
        (published / "config.json").write_text(json.dumps(config))
        yield published
    if model_classes()[model_type].endswith("ForMaskedLM"):
        torch.manual_seed(0)
        model = transformers.AutoModel.from_pretrained(saved)
        vars(model.config).setdefault("position_embedding_type", "absolute")
        model.save_pretrained(headless)
        yield headless
