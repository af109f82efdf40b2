"""The rules that make a quantised folder load, each judged by a real loader. table.py covers the
model types."""

import json
import os
import re
import sys

import tiny
import torch
from command import SCHEMES, Refused, halfpipe, quantized_layers
from compressed_tensors.utils.match import is_match
from in_transformers import judge
from safetensors.torch import save_file
from support import TOKENS, ModelTest, config_of
from transformers import AutoModel, AutoModelForSequenceClassification


class Loading(ModelTest):
    def saved(self, model_type, dtype=torch.bfloat16):
        folder = self.folder / f"{model_type}-{dtype}"
        tiny.build(model_type, dtype).save_pretrained(folder)
        return folder

    def test_a_model_of_f16_or_f32_runs(self):
        for dtype in [torch.float16, torch.float32]:
            for model_type, schemes in [("llama", SCHEMES), ("t5", ["fp8", "nvfp4"])]:
                plain = self.saved(model_type, dtype)
                check = judge(plain)
                for scheme in schemes:
                    with self.subTest(model_type, dtype=dtype, scheme=scheme):
                        check(halfpipe(plain, "--quantize", scheme))

    def test_a_config_with_no_type_gains_one_and_loses_it_again(self):
        plain = self.saved("llama")
        config = {key: value for key, value in config_of(plain).items() if key != "dtype"}
        (plain / "config.json").write_text(json.dumps(config))
        quantized = halfpipe(plain, "--quantize", "nvfp4")
        judge(plain)(quantized)
        self.assertEqual(config_of(halfpipe(quantized, "--dequantize", "--to", "bf16")), config)

    def test_kept_layers_load_under_the_loaders_names(self):
        for model_type, scheme, keep in [
            ("mixtral", "fp8", "*.experts.0.*"),
            ("mixtral", "fp8", "*layers.1.*.experts.2.w1*"),
            ("gemma3", "fp8", "vision_tower.*.0.self_attn.k_proj*"),
            ("gemma3", "mxfp4", "language_model.*.1.mlp.*"),
            ("whisper", "nvfp4", "*.decoder.layers.0.*"),
            ("vit", "fp8", "*.0.attention.*"),
        ]:
            with self.subTest(model_type, keep=keep):
                plain = self.saved(model_type)
                judge(plain)(halfpipe(plain, "--quantize", scheme, "--keep", keep))

    def test_another_head_can_be_put_on_a_model(self):
        AutoModel.from_pretrained(self.saved("bert")).save_pretrained(self.folder / "headless")
        quantized = halfpipe(self.folder / "headless", "--quantize", "nvfp4")
        for loader in [AutoModel, AutoModelForSequenceClassification]:
            self.assertTrue(loader.from_pretrained(quantized)(TOKENS)[0].isfinite().all())

    def test_no_name_becomes_a_pattern_or_a_class(self):
        kept = ["re:.*", "Linear", "re:.*.0.fc2", "a|.*.1.fc1"]
        tensors = {f"{name}.weight": torch.ones(32, 32) for name in [*kept, "layers.0.fc1"]}
        (self.folder / "in").mkdir()
        save_file(tensors, self.folder / "in/model.safetensors")
        quantized = halfpipe(self.folder / "in", "--quantize", "fp8", "--only", "layers.*")
        ignore = config_of(quantized)["quantization_config"]["ignore"]
        layers = [name.removesuffix(".weight") for name in tensors]
        targeted = [
            name for name in layers if is_match(name, torch.nn.Linear(1, 1), "Linear", ignore)
        ]
        self.assertEqual(targeted, quantized_layers(quantized))

    def test_the_advice_of_a_refusal_works(self):
        for model_type, scheme, flags in [
            ("mixtral", "nvfp4", []),
            ("mixtral", "mxfp4", ["--keep", "*.experts.*"]),
            ("llama4_text", "fp8", []),
        ]:
            plain = self.saved(model_type)
            with self.assertRaises(Refused) as refusal:
                halfpipe(plain, "--quantize", scheme, *flags)
            ways = re.findall(r"(--quantize|--loader|--to) ([\w-]+)", str(refusal.exception))
            self.assertGreater(len(ways), 1, refusal.exception)
            check = judge(plain)
            for flag, value in ways:
                with self.subTest(model_type, advice=f"{flag} {value}"):
                    # table.py has the engines load what is written for them.
                    if flag == "--loader":
                        halfpipe(plain, "--quantize", scheme, *flags, flag, value)
                    else:
                        check(halfpipe(plain, *flags, flag, value))

    def test_diffusers_takes_plain_floats_alone(self):
        sys.path.append(os.environ["DIFFUSERS"])
        from diffusers import UNet2DConditionModel as UNet

        torch.manual_seed(0)
        blocks = {"down_block_types": ["CrossAttnDownBlock2D"], "up_block_types": ["UpBlock2D"]}
        unet = UNet(**blocks, block_out_channels=[128], layers_per_block=1, cross_attention_dim=128)
        unet.save_pretrained(plain := self.folder / "unet")
        inputs = torch.randn(1, 4, 8, 8), 1, torch.randn(1, 3, 128)
        expected = unet.eval()(*inputs).sample

        def error(folder):
            found = UNet.from_pretrained(folder, torch_dtype=torch.float32)(*inputs).sample
            return (found - expected).norm() / expected.norm()

        with self.assertRaisesRegex(Refused, "diffusers.*--to bf16"):
            halfpipe(plain, "--quantize", "fp8")
        self.assertLess(error(halfpipe(plain, "--to", "bf16")), 0.02)
        self.assertLess(error(halfpipe(plain, "--to", "f8e4m3")), 0.3)
        for scheme in SCHEMES:
            quantized = halfpipe(plain, "--quantize", scheme, "--loader", "unchecked")
            with self.assertRaisesRegex(ValueError, "compressed-tensors"):
                error(quantized)
        wide = halfpipe(quantized, "--dequantize", "--to", "f32")
        self.assertEqual(config_of(wide), config_of(plain))
        self.assertLess(error(wide), 0.3)
