"""What the tests of real writers and loaders share. scripts/test-models runs them."""

import json
import os
import subprocess
import tempfile
import unittest
from pathlib import Path
from unittest import mock

import torch
from safetensors.torch import load_file
from transformers import AutoModelForCausalLM, DeepseekV3Config, LlamaConfig

TOKENS = torch.arange(1, 65)[None]

# For NVFP4 the libraries round the product of the two scales first, and so are off by a last bit or two.
TWO_BITS = {torch.bfloat16: 2**-6, torch.float32: 2**-22}


def is_linear(name):
    return name.endswith("proj.weight")


def tensors_of(path):
    files = sorted(path.glob("*.safetensors")) if path.is_dir() else [path]
    return {name: tensor for file in files for name, tensor in load_file(file).items()}


def config_of(folder):
    return json.loads((folder / "config.json").read_text())


def random_model(config):
    """Its rows differ in size, so that a scale in the wrong place shows."""
    torch.manual_seed(0)
    model = AutoModelForCausalLM.from_config(config, dtype=torch.bfloat16)
    for name, weight in model.named_parameters():
        if "proj" in name and weight.dim() > 1:
            weight.data *= 2 ** (4 * torch.rand(*weight.shape[:-1], 1) - 3)
    return model.eval()


def small_llama(head_size=96):
    """By default k and v have 192 rows: a block of 128 and a partial one, or two even shares."""
    sizes = {
        "hidden_size": 256,
        "intermediate_size": 384,
        "num_hidden_layers": 2,
        "vocab_size": 200,
    }
    heads = {"num_attention_heads": 4, "num_key_value_heads": 2, "head_dim": head_size}
    return random_model(LlamaConfig(**sizes, **heads))


def small_deepseek():
    sizes = {
        "hidden_size": 128,
        "intermediate_size": 128,
        "moe_intermediate_size": 128,
        "vocab_size": 200,
    }
    experts = {"n_routed_experts": 16, "num_experts_per_tok": 4, "n_group": 1, "topk_group": 1}
    attention = {
        "num_attention_heads": 2,
        "num_key_value_heads": 2,
        "q_lora_rank": 32,
        "kv_lora_rank": 32,
    }
    return random_model(
        DeepseekV3Config(
            **sizes, **experts, **attention, num_hidden_layers=2, first_k_dense_replace=0
        )
    )


class ModelTest(unittest.TestCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)
        self.enterContext(mock.patch.object(tempfile, "tempdir", folder.name))

    def convert(self, source, *flags):
        """Gives the output's path, and keeps the JSON as `self.outcome`."""
        output = Path(tempfile.mkdtemp(dir=self.folder)) / source.name
        command = [os.environ["HALFPIPE"], "convert", source, output, "--json", *flags]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        self.assertEqual(done.returncode, 0, done.stderr)
        self.outcome = json.loads(done.stdout)
        return output

    def load(self, folder, loader=AutoModelForCausalLM, **options):
        """Loads a folder, and checks that each tensor found its place."""
        model, loading = loader.from_pretrained(folder, output_loading_info=True, **options)
        self.assertEqual({kind: list(keys) for kind, keys in loading.items() if keys}, {})
        return model

    def assert_close(self, found, expected, tolerance):
        """Each expected tensor is there, and each value within `tolerance` of its size."""
        self.assertGreater(len(expected), 0)
        for name, tensor in expected.items():
            with self.subTest(name):
                torch.testing.assert_close(found[name], tensor, rtol=tolerance, atol=0)
