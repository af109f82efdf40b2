"""Real loaders take what we quantise, and make of it the weights that we mean."""

import os
import unittest
from pathlib import Path

import torch
from command import SCHEMES
from huggingface_hub import snapshot_download
from safetensors.torch import save_file
from support import TOKENS, TWO_BITS, ModelTest, is_linear, small_llama, tensors_of
from transformers import (
    AutoModelForCausalLM,
    AutoTokenizer,
    CompressedTensorsConfig,
)


def relative_error(found, expected):
    errors = sum(
        (found[name].double() - one.double()).square().sum() for name, one in expected.items()
    )
    return (errors / sum(one.double().square().sum() for one in expected.values())).sqrt().item()


class Writing(ModelTest):
    def test_transformers_runs_every_scheme(self):
        source = self.folder / "plain"
        small_llama().save_pretrained(source, max_shard_size="300kB")
        original = {name: one for name, one in tensors_of(source).items() if is_linear(name)}
        for scheme in SCHEMES:
            with self.subTest(scheme):
                output = self.convert(source, "--quantize", scheme, "--device", "gpu", "--verify")
                reported = self.outcome["relative_error"]
                wide = self.convert(output, "--dequantize", "--to", "bf16")
                model = self.load(output)
                logits = {"all": model(TOKENS).logits}
                # fp8, fp8-block and mxfp8 quantise the activations too.
                self.assertLess(
                    relative_error(logits, {"all": self.load(wide)(TOKENS).logits}), 0.1
                )

                theirs = AutoModelForCausalLM.from_pretrained(
                    output, quantization_config=CompressedTensorsConfig(dequantize=True)
                ).state_dict()
                self.assert_close(
                    theirs, tensors_of(wide), TWO_BITS[torch.bfloat16] if scheme == "nvfp4" else 0
                )
                self.assertAlmostEqual(relative_error(theirs, original), reported, delta=0.001)

    def test_comfy_kitchen_reads_a_single_file(self):
        from comfy_kitchen.tensor import TensorCoreFP8Layout as Layout

        source, name = self.folder / "dit.safetensors", "blocks.0.attn.to_q.weight"
        save_file({name: torch.randn(33, 48), "blocks.0.attn.to_q.bias": torch.randn(33)}, source)
        output = self.convert(source, "--quantize", "fp8-tensor")
        reported, tensors = self.outcome["relative_error"], tensors_of(output)
        self.assertEqual(
            bytes(tensors["blocks.0.attn.to_q.comfy_quant"]), b'{"format": "float8_e4m3fn"}'
        )
        parameters = Layout.Params(
            scale=tensors[name + "_scale"], orig_dtype=torch.float32, orig_shape=(33, 48)
        )
        theirs = {name: Layout.dequantize(tensors[name], parameters)}
        self.assert_close(
            tensors_of(self.convert(output, "--dequantize", "--to", "f32")), theirs, 0
        )
        self.assertAlmostEqual(
            relative_error(theirs, {name: tensors_of(source)[name]}), reported, delta=0.001
        )

    @unittest.skipUnless(os.environ.get("PUBLISHED_MODELS"), "it downloads a model")
    def test_smollm2_still_answers_after_nvfp4_and_back(self):
        files = ["*.json", "model.safetensors", "*.txt"]
        source = Path(
            snapshot_download("HuggingFaceTB/SmolLM2-135M-Instruct", allow_patterns=files)
        )
        quantized = self.convert(source, "--quantize", "nvfp4", "--device", "gpu", "--verify")
        self.assertLess(self.outcome["relative_error"], 0.083)
        wide = self.convert(
            quantized, "--to", "bf16", "--dequantize", "--device", "gpu", "--verify"
        )
        tokenizer = AutoTokenizer.from_pretrained(wide)
        question = [{"role": "user", "content": "What is the capital of France?"}]
        prompt = tokenizer.apply_chat_template(
            question, add_generation_prompt=True, return_tensors="pt"
        )
        for folder in [quantized, wide]:
            answer = self.load(folder).generate(**prompt, max_new_tokens=10, do_sample=False)
            self.assertIn("Paris", tokenizer.decode(answer[0]))
