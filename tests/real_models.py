"""Real models, converted as folders and loaded by transformers. scripts/test-models runs this."""

import json
import os
import subprocess
import tempfile
import unittest
from pathlib import Path

import torch
from huggingface_hub import snapshot_download
from safetensors.torch import load_file, save_file
from transformers import AutoModel, AutoModelForCausalLM, AutoModelForSeq2SeqLM, AutoTokenizer

TYPES = {"f16": torch.float16, "bf16": torch.bfloat16}
DEVICES = ["cpu", "gpu"]

# Neither side divides any of distilgpt2's, so the edge blocks are partial.
BLOCK = [160, 112]


def download(name: str) -> Path:
    return Path(snapshot_download(name, allow_patterns=["*.json", "*.safetensors", "*.model", "*.txt"]))


def tensors_of(folder: Path) -> dict[str, torch.Tensor]:
    return {name: tensor for file in folder.glob("*.safetensors") for name, tensor in load_file(file).items()}


def spread(scale: torch.Tensor, shape: torch.Size) -> torch.Tensor:
    return scale.repeat_interleave(BLOCK[0], 0).repeat_interleave(BLOCK[1], 1)[: shape[0], : shape[1]]


def quantise(weight: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    scale = torch.nn.functional.max_pool2d(weight.abs()[None], BLOCK, ceil_mode=True)[0] / 448
    return (weight / spread(scale, weight.shape)).to(torch.float8_e4m3fn), scale


def round_once(exact: torch.Tensor) -> torch.Tensor:
    """PyTorch takes f64 to bf16 by way of f32, which rounds twice."""
    fraction, exponent = torch.frexp(exact)
    return torch.ldexp(torch.round(fraction * 256), exponent - 8).bfloat16()


class RealModels(unittest.TestCase):
    def setUp(self) -> None:
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)

    def convert(self, source: Path, to: str, device: str, expected: dict[str, torch.Tensor], *flags: str) -> Path:
        """Converts, and checks every tensor's bits and the type that the model loads as."""
        output = self.folder / f"{to}-{device}"
        command = [os.environ["HALFPIPE"], "convert", source, output, "--to", to, "--device", device, *flags]
        subprocess.run(command, check=True)
        found = tensors_of(output)
        self.assertEqual(found.keys(), expected.keys())
        for name, tensor in expected.items():
            tensor = tensor.to(TYPES[to])
            self.assertEqual(found[name].dtype, tensor.dtype, name)
            self.assertTrue(torch.equal(found[name].view(torch.int16), tensor.view(torch.int16)), name)
        model, loading = AutoModel.from_pretrained(output, output_loading_info=True)
        self.assertEqual((model.dtype, list(loading["missing_keys"])), (TYPES[to], []))
        for index in output.glob("*.index.json"):
            listed = json.loads(index.read_text())
            self.assertEqual(listed["weight_map"].keys(), found.keys())
            self.assertEqual(listed["metadata"]["total_size"], sum(tensor.nbytes for tensor in found.values()))
        return output

    def test_flan_t5_from_the_cache_still_translates(self) -> None:
        source = download("google/flan-t5-small")
        for device in DEVICES:
            output = self.convert(source, "bf16", device, tensors_of(source))
        answers = []
        for folder in [source, output]:
            tokenizer = AutoTokenizer.from_pretrained(folder)
            prompt = tokenizer("Translate to German: The house is small.", return_tensors="pt")
            tokens = AutoModelForSeq2SeqLM.from_pretrained(folder).generate(**prompt, max_new_tokens=12)
            answers.append(tokenizer.decode(tokens[0]))
        self.assertEqual(*answers)

    def test_pytorch_saturates_e4m3_as_clamp_does(self) -> None:
        floats = torch.randint(-(1 << 31), 1 << 31, [1 << 22], dtype=torch.int32).view(torch.float32)
        floats = floats.nan_to_num(nan=torch.inf)
        floats[:2] = torch.tensor([torch.inf, -torch.inf])
        floats.numpy().tofile(self.folder / "in.f32")
        for to, dtype, overflow in [("f8e4m3", torch.float8_e4m3fn, "clamp"), ("f8e5m2", torch.float8_e5m2, "ieee")]:
            output = self.folder / f"out.{to}"
            subprocess.run([os.environ["HALFPIPE"], "convert", self.folder / "in.f32", output, "--overflow", overflow], check=True)
            self.assertTrue(output.read_bytes() == floats.to(dtype).view(torch.uint8).numpy().tobytes(), to)

    def test_distilgpt2_in_shards(self) -> None:
        source = self.folder / "shards"
        AutoModel.from_pretrained(download("distilbert/distilgpt2")).save_pretrained(source, max_shard_size="60MB")
        self.assertGreater(len(list(source.glob("*.safetensors"))), 1)
        for to, device in zip(TYPES, DEVICES):
            self.convert(source, to, device, tensors_of(source))

    def test_distilgpt2_in_fp8_with_its_scales_in_another_shard(self) -> None:
        original, source = download("distilbert/distilgpt2"), self.folder / "fp8"
        model = AutoModelForCausalLM.from_pretrained(original)
        model.save_pretrained(source)
        weights, scales = tensors_of(source), {}
        expected = dict(weights)
        for name in [name for name, tensor in weights.items() if ".h." in name and tensor.dim() == 2]:
            codes, scale = quantise(weights[name])
            weights[name], scales[f"{name}_scale_inv"] = codes, scale
            expected[name] = round_once(codes.double() * spread(scale, codes.shape).double())

        shards = {"weights.safetensors": weights, "scales.safetensors": scales}
        for file, tensors in shards.items():
            save_file(tensors, source / file, {"format": "pt"})
        (source / "model.safetensors").unlink()
        index = {"metadata": {}, "weight_map": {name: file for file, tensors in shards.items() for name in tensors}}
        (source / "model.safetensors.index.json").write_text(json.dumps(index))
        config = json.loads((source / "config.json").read_text())
        config["quantization_config"] = {"quant_method": "fp8", "weight_block_size": BLOCK}
        (source / "config.json").write_text(json.dumps(config))

        for device in DEVICES:
            output = self.convert(source, "bf16", device, expected, "--dequantize")
        text = AutoTokenizer.from_pretrained(original)("The sun rises in the east and sets in the west.").input_ids
        tokens = torch.tensor([text])
        losses = [one(tokens, labels=tokens).loss.item() for one in [model, AutoModelForCausalLM.from_pretrained(output)]]
        self.assertAlmostEqual(*losses, delta=0.15)


if __name__ == "__main__":
    unittest.main(verbosity=2)
