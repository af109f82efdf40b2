"""Real writers make small checkpoints. Our dequantisation must equal theirs, and load."""

import copy
import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import torch
from safetensors.torch import save_file
from support import (
    TOKENS,
    TWO_BITS,
    ModelTest,
    config_of,
    is_linear,
    random_model,
    small_deepseek,
    small_llama,
    tensors_of,
)
from transformers import CompressedTensorsConfig, FineGrainedFP8Config, GptOssConfig
from transformers.integrations.finegrained_fp8 import Fp8Dequantize, Fp8Quantize
from transformers.integrations.mxfp4 import convert_moe_packed_tensors


def save(folder, tensors, quantisation):
    """Replaces the weights of a saved model."""
    save_file(tensors, folder / "model.safetensors", {"format": "pt"})
    (folder / "config.json").write_text(
        json.dumps(config_of(folder) | {"quantization_config": quantisation})
    )


def transformers_fp8(tensors, is_chosen, **settings):
    """Gives the quantised tensors, their declaration, and what transformers makes of them again."""
    config = FineGrainedFP8Config(**settings)
    quantizer = SimpleNamespace(quantization_config=config)
    written = Fp8Quantize(quantizer).convert(
        {name: one for name, one in tensors.items() if is_chosen(name)}
    )
    reread = {
        name: Fp8Dequantize(quantizer)._dequantize_one(
            written[name], written[name + "_scale_inv"], torch.float32
        )
        for name in written
        if name + "_scale_inv" in written
    }
    return tensors | written, config.to_dict(), reread


class Reading(ModelTest):
    def dequantize(self, source, expected, tolerance=0):
        """On both devices, the result must hold `expected`, and be a plain model that runs."""
        to = "f32" if next(iter(expected.values())).dtype == torch.float32 else "bf16"
        for device in ["cpu", "gpu"]:
            output = self.convert(
                source, "--to", to, "--dequantize", "--device", device, "--verify"
            )
            self.assert_close(tensors_of(output), expected, tolerance)
        if output.is_dir():
            self.assertEqual(
                [file.name for file in output.glob("*.json") if "quant" in file.read_text()], []
            )
            self.assertTrue(self.load(output)(TOKENS).logits.isfinite().all())

    def test_llm_compressor(self):
        schemes = ["FP8", "FP8_DYNAMIC", "FP8_BLOCK", "MXFP8A16", "MXFP4A16", "NVFP4A16"]
        small_llama().save_pretrained(self.folder / "plain")
        command = [
            sys.executable,
            Path(__file__).with_name("run_llmcompressor.py"),
            self.folder / "plain",
            self.folder,
        ]
        environment = os.environ | {"PYTHONPATH": os.environ["LLMCOMPRESSOR"]}
        done = subprocess.run(
            command + schemes, env=environment, capture_output=True, text=True, check=False
        )
        self.assertEqual(done.returncode, 0, done.stderr)
        self.assertIn(
            "model.layers.0.self_attn.k_proj.input_scale", tensors_of(self.folder / "FP8")
        )
        for scheme in schemes:
            with self.subTest(scheme):
                source, wide = self.folder / scheme, CompressedTensorsConfig(dequantize=True)
                theirs = (
                    type(small_llama())
                    .from_pretrained(source, quantization_config=wide)
                    .state_dict()
                )
                expected = {name: one for name, one in theirs.items() if is_linear(name)}
                self.dequantize(
                    source, expected, TWO_BITS[torch.bfloat16] if scheme == "NVFP4A16" else 0
                )

    def test_modelopt(self):
        # ModelOpt still decorates some functions with this, which PyTorch has dropped.
        torch.jit.script = getattr(torch.jit, "script", lambda function: function)
        import modelopt.torch.quantization as mtq
        from modelopt.torch.export import export_hf_checkpoint

        with_cache = mtq.update_quant_cfg_with_kv_cache_quant(
            copy.deepcopy(mtq.FP8_DEFAULT_CFG), mtq.FP8_KV_CFG["quant_cfg"]
        )
        for name, recipe in [
            ("tensor", with_cache),
            ("rows", mtq.FP8_PER_CHANNEL_PER_TOKEN_CFG),
            ("blocks", mtq.FP8_2D_BLOCKWISE_WEIGHT_ONLY_CFG),
            ("nvfp4", mtq.NVFP4_DEFAULT_CFG),
        ]:
            with self.subTest(name):
                model = mtq.quantize(small_llama(), recipe, lambda model: model(TOKENS))
                export_hf_checkpoint(model, export_dir=self.folder / name)
                tensors = tensors_of(self.folder / name)
                expected = {
                    key: modelopt_weight(name, tensors, key) for key in filter(is_linear, tensors)
                }
                self.dequantize(
                    self.folder / name, expected, TWO_BITS[torch.float32] if name == "nvfp4" else 0
                )

    def test_transformers(self):
        for settings in [
            {},
            {"weight_block_size": None},
            {"weight_block_size": (64, 32)},
            {"scale_fmt": "ue8m0"},
        ]:
            with self.subTest(**settings):
                source = self.folder / "fp8"
                small_llama(head_size=64).save_pretrained(source)
                tensors, declaration, expected = transformers_fp8(
                    tensors_of(source), is_linear, **settings
                )
                save(source, tensors, declaration)
                self.dequantize(source, expected)

    def test_comfy_kitchen(self):
        from comfy_kitchen.tensor import TensorCoreFP8Layout as Layout

        tensors, expected = {}, {}
        for layer, dtype in [("a", torch.float8_e4m3fn), ("b", torch.float8_e5m2)]:
            codes, parameters = Layout.quantize(torch.randn(33, 48), dtype=dtype)
            tensors |= {
                f"{layer}.weight{end}": one
                for end, one in Layout.state_dict_tensors(codes, parameters).items()
            }
            description = json.dumps({"format": str(dtype).removeprefix("torch.")}).encode()
            tensors[f"{layer}.comfy_quant"] = torch.tensor(list(description), dtype=torch.uint8)
            expected[f"{layer}.weight"] = Layout.dequantize(codes, parameters)
        save_file(tensors, self.folder / "comfy.safetensors")
        self.dequantize(self.folder / "comfy.safetensors", expected)

    def test_gpt_oss(self):
        """transformers writes this layout only on a GPU, so the codes are random."""
        sizes = {
            "hidden_size": 64,
            "intermediate_size": 96,
            "num_hidden_layers": 2,
            "vocab_size": 200,
        }
        config = GptOssConfig(
            **sizes, num_local_experts=4, num_attention_heads=2, num_key_value_heads=2, head_dim=32
        )
        source, expected = self.folder / "oss", {}
        random_model(config).save_pretrained(source)
        tensors = tensors_of(source)
        for name in [name for name in tensors if name.endswith("_proj")]:
            experts, inputs, outputs = tensors.pop(name).shape
            blocks = torch.randint(256, [experts, outputs, inputs // 32, 16], dtype=torch.uint8)
            scales = torch.randint(115, 122, blocks.shape[:-1], dtype=torch.uint8)
            tensors |= {f"{name}_blocks": blocks, f"{name}_scales": scales}
            expected[name] = convert_moe_packed_tensors(blocks, scales)
        save(source, tensors, {"quant_method": "mxfp4"})
        self.dequantize(source, expected)

    def test_fused_experts(self):
        source = self.folder / "moe"
        small_deepseek().save_pretrained(source, save_original_format=False)
        tensors, declaration, expected = transformers_fp8(
            tensors_of(source), lambda name: name.endswith("_proj")
        )
        self.assertEqual({one.dim() for one in expected.values()}, {3})
        save(source, tensors, declaration)
        self.dequantize(source, expected)

    def test_tokens_take_the_same_experts(self):
        source = self.folder / "moe"
        small_deepseek().save_pretrained(source)
        tensors, declaration, reread = transformers_fp8(
            tensors_of(source), lambda name: ".experts." in name
        )
        # As in DeepSeek-V3, the biases are large and close together.
        biases = {
            name: 5 + 0.02 * torch.randn(16) for name in tensors if name.endswith("correction_bias")
        }
        save_file(
            tensors_of(source) | biases | {name: one.bfloat16() for name, one in reread.items()},
            source / "model.safetensors",
        )
        before = experts_taken(self.load(source))

        save(source, tensors | biases, declaration)
        after = experts_taken(self.load(self.convert(source, "--to", "bf16", "--dequantize")))
        self.assertLessEqual(set(biases), set(self.outcome["kept_wide"]))
        self.assertTrue(torch.equal(before, after))
        rounded = experts_taken(
            self.load(self.convert(source, "--to", "bf16", "--dequantize", "--convert-all"))
        )
        self.assertGreater((before != rounded).any(-1).float().mean(), 0.1)

    def test_plain_fp8_loads_though_the_config_named_no_type(self):
        source = self.folder / "plain"
        small_llama().save_pretrained(source)
        config = {key: value for key, value in config_of(source).items() if key != "dtype"}
        (source / "config.json").write_text(json.dumps(config))
        self.assertEqual(self.load(self.convert(source, "--to", "f8e4m3")).dtype, torch.bfloat16)


def modelopt_weight(recipe, tensors, name):
    """What ModelOpt's own tensor classes make of an exported weight."""
    from modelopt.torch.quantization.qtensor import FP8QTensor, NVFP4QTensor

    codes, scale = tensors[name], tensors[name + "_scale"]
    if recipe == "nvfp4":
        weight = NVFP4QTensor(torch.Size([len(codes), 2 * codes.shape[1]]), torch.float32, codes)
        return weight.dequantize(
            scale=scale, double_scale=tensors[name + "_scale_2"], block_sizes={-1: 16}
        )
    weight = FP8QTensor(codes.shape, torch.float32, codes)
    if recipe == "blocks":
        return weight.dequantize(scale=scale[:, 0, :, 0], block_sizes={-1: 128, -2: 128})
    return weight.dequantize(scale=scale.reshape(-1, 1))


def experts_taken(model):
    """For each layer and token, the experts that the router chose, in order."""
    taken = []
    for layer in model.model.layers:
        layer.mlp.experts.register_forward_pre_hook(
            lambda _, inputs: taken.append(inputs[1].sort().values)
        )
    model(TOKENS)
    return torch.stack(taken)
