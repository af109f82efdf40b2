"""Quantising and dequantising a model, beside llm-compressor and compressed-tensors.

`scripts/bench quantize` runs this. Its words pick the parts: a scheme's name times that scheme,
`growth` measures ten times the size, and `error` the quality on a real model.
"""

import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import torch
from compressed_tensors.entrypoints.convert import CompressedTensorsDequantizer, convert_checkpoint
from huggingface_hub import snapshot_download
from llmcompressor import model_free_ptq
from race import Run, race, run
from safetensors.torch import load_file, save_file
from transformers import AutoModelForCausalLM, AutoTokenizer

CONVERT = [os.environ["HALFPIPE"], "convert", "--quiet", "--device", "cpu"]
ROUNDS = 3

# No further round starts once the peer has taken this long.
PATIENCE_SECONDS = 15

# Our schemes, and llm-compressor's names for them. It needs calibration for one scale a tensor.
SCHEMES = {
    "fp8": "FP8_DYNAMIC",
    "fp8-block": "FP8_BLOCK",
    "mxfp8": "MXFP8A16",
    "mxfp4": "MXFP4A16",
    "nvfp4": "NVFP4A16",
}

# The matrices of one layer: 100 MB as bf16.
SHAPES = {
    "self_attn.q_proj": (2048, 2048),
    "self_attn.k_proj": (512, 2048),
    "self_attn.v_proj": (512, 2048),
    "self_attn.o_proj": (2048, 2048),
    "mlp.gate_proj": (6400, 2048),
    "mlp.up_proj": (6400, 2048),
    "mlp.down_proj": (2048, 6400),
}


def write_shards(folder: str, shards: list[dict[str, torch.Tensor]]) -> None:
    Path(folder).mkdir()
    files: dict[str, str] = {}
    for number, tensors in enumerate(shards, 1):
        file = f"model-{number:05}-of-{len(shards):05}.safetensors"
        save_file(tensors, Path(folder, file))
        files |= dict.fromkeys(tensors, file)
    Path(folder, "model.safetensors.index.json").write_text(json.dumps({"weight_map": files}))
    Path(folder, "config.json").write_text('{"model_type": "llama", "dtype": "bfloat16"}')
    os.sync()


def model_of(layers: int) -> str:
    """A folder of normally distributed weights, one layer to a shard."""
    folder = f"layers-{layers}"
    if not Path(folder).exists():
        layer = {name: (0.02 * torch.randn(shape)).bfloat16() for name, shape in SHAPES.items()}
        shards = [
            {f"model.layers.{number}.{name}.weight": weight for name, weight in layer.items()}
            for number in range(layers)
        ]
        write_shards(folder, shards)
    return folder


def race_call(label: str, ours: list[str], peer: Callable[[str], object]) -> None:
    """Like `race`, but the peer is a call, so that its imports do not count."""
    rounds: list[tuple[float, Run]] = []
    while len(rounds) < ROUNDS and sum(theirs for theirs, _ in rounds) < PATIENCE_SECONDS:
        shutil.rmtree("theirs", ignore_errors=True)
        start = time.perf_counter()
        peer("theirs")
        rounds.append((time.perf_counter() - start, run(ours, "ours")))
    ratio = statistics.median(theirs / our.seconds for theirs, our in rounds)
    seconds = statistics.median(our.seconds for _, our in rounds)
    megabytes = max(our.megabytes for _, our in rounds)
    theirs = statistics.median(theirs for theirs, _ in rounds)
    figures = f"{seconds:.3f} s, {megabytes:.0f} MB against {theirs:.3f} s"
    print(f"{label:<52} {ratio:5.2f}x  {figures}", flush=True)


def their_quantize(source: str, output: str, scheme: str, ignore: list[str]) -> None:
    model_free_ptq(source, output, SCHEMES[scheme], ignore=ignore, device="cpu")


def time_scheme(scheme: str) -> None:
    source = model_of(10)
    race_call(
        f"1 GB to {scheme}, model_free_ptq",
        [*CONVERT, "--quantize", scheme, source],
        lambda output: their_quantize(source, output, scheme, []),
    )
    if scheme.endswith("fp4"):
        shutil.rmtree("packed", ignore_errors=True)
        os.rename("theirs", "packed")
        race_call(
            f"{scheme} to 1 GB of bf16, CompressedTensorsDequantizer",
            [*CONVERT, "--to", "bf16", "--dequantize", "packed"],
            lambda output: convert_checkpoint(
                "packed", output, CompressedTensorsDequantizer("packed"), device="cpu"
            ),
        )


def growth() -> None:
    quantize, dequantize = [*CONVERT, "--quantize", "nvfp4"], [*CONVERT, "--dequantize"]
    small, large = model_of(1), model_of(10)
    race("To nvfp4, ten times the layers", [*quantize, small], [*quantize, large], "out", ROUNDS)
    for folder in [small, large]:
        run([*quantize, folder], f"{folder}-nvfp4")
    small, large = f"{small}-nvfp4", f"{large}-nvfp4"
    race("From nvfp4, the same", [*dequantize, small], [*dequantize, large], "out", ROUNDS)

    for count in [1000, 10_000]:
        write_shards(f"shards-{count}", [{f"{one}.bias": torch.ones(4)} for one in range(count)])
    few, many = [*CONVERT, "shards-1000"], [*CONVERT, "shards-10000"]
    race("1,000 indexed shards, ten times the shards", few, many, "out", ROUNDS)


def sample_text(model: torch.nn.Module, source: str) -> torch.Tensor:
    """The model's own answers, so that the divergence is taken over what it would say."""
    tokenizer = AutoTokenizer.from_pretrained(source)
    chat = [{"role": "user", "content": "Explain something that interests you."}]
    prompt = tokenizer.apply_chat_template(chat, add_generation_prompt=True, return_tensors="pt")
    torch.manual_seed(0)
    lengths = {"min_new_tokens": 96, "max_new_tokens": 96}
    return model.generate(**prompt, **lengths, do_sample=True, num_return_sequences=6)


def error() -> None:
    """Each result is dequantised to f32 and run so, with activations that are not quantised."""
    files = ["*.json", "model.safetensors", "*.txt"]
    source = snapshot_download("HuggingFaceTB/SmolLM2-135M-Instruct", allow_patterns=files)
    model = AutoModelForCausalLM.from_pretrained(source, dtype=torch.float32)
    original = load_file(Path(source, "model.safetensors"))
    text = sample_text(model, source)
    expected = model(text).logits.log_softmax(-1)

    def measure(folder: str, names: list[str]) -> tuple[float, float]:
        run([*CONVERT, "--to", "f32", "--dequantize", folder], "wide")
        found = load_file("wide/model.safetensors")
        errors = sum((found[name] - original[name]).square().sum().item() for name in names)
        values = sum(original[name].float().square().sum().item() for name in names)
        model.load_state_dict(found, strict=False)
        gaps = expected - model(text).logits.log_softmax(-1)
        return (errors / values) ** 0.5, (expected.exp() * gaps).sum(-1).mean().item()

    for scheme in reversed(SCHEMES):
        shutil.rmtree("ours", ignore_errors=True)
        shutil.rmtree("theirs", ignore_errors=True)
        command = [*CONVERT, "--json", "--quantize", scheme, source, "ours"]
        parts = json.loads(subprocess.check_output(command))["parts"]
        names = [part["name"] for part in parts if part["converted"]]
        others = [name.removesuffix(".weight") for name in original if name not in names]
        their_quantize(source, "theirs", scheme, [*others, "lm_head"])
        (our_error, our_kl), (their_error, their_kl) = (
            measure(folder, names) for folder in ["ours", "theirs"]
        )
        print(
            f"{scheme:<10} {len(names)} weights: relative error {our_error:.4f} against "
            f"{their_error:.4f} ({our_error / their_error:.3f}), "
            f"KL {our_kl:.4f} against {their_kl:.4f}",
            flush=True,
        )


def main() -> None:
    torch.set_grad_enabled(False)
    for word in sys.argv[1:] or [*SCHEMES, "growth", "error"]:
        if word in SCHEMES:
            time_scheme(word)
        else:
            {"growth": growth, "error": error}[word]()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        os.chdir(temporary)
        main()
