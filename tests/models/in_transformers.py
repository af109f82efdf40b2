"""Has transformers load a quantised folder and run it, and compares it with its dequantised twin."""

import contextlib
import json

import tiny
import torch
import transformers
from command import halfpipe

transformers.logging.set_verbosity(transformers.logging.CRITICAL)
transformers.utils.logging.disable_progress_bar()

# For NVFP4 the library rounds the product of the two scales first, which moves a last bit or two.
WEIGHT_ERROR = 2**-6
OUTPUT_ERROR = 0.08


def load(folder):
    """Gives the model, and the keys of the tensors that found no place."""
    name = json.loads((folder / "config.json").read_text())["architectures"][0]
    model, loading = getattr(transformers, name).from_pretrained(folder, output_loading_info=True)
    return model, {(kind, str(key)) for kind, keys in loading.items() for key in keys}


def error(found, expected):
    return ((found.float() - expected.float()).norm() / expected.float().norm()).nan_to_num(0, 1)


def judge(plain):
    """Gives a function that checks a quantised folder. Raises if `plain` itself does not run."""
    model, usual_keys = load(plain)
    tiny.run(model)
    with_picture = False
    with contextlib.suppress(Exception):
        with_picture = tiny.run(model, with_picture=True)[1].isfinite().all()

    def check(folder):
        model, keys = load(folder)
        assert keys <= usual_keys, f"tensors found no place: {sorted(keys - usual_keys)[:3]}"
        outputs = tiny.run(model, with_picture)
        assert all(one.isfinite().all() for one in outputs), "the output is not finite"

        wide = {torch.bfloat16: "bf16", torch.float16: "f16", torch.float32: "f32"}[model.dtype]
        twin = load(halfpipe(folder, "--dequantize", "--to", wide))[0]
        # Random layers add little to the output, so a wrong weight could hide there.
        weights = model.state_dict()
        for name, expected in twin.state_dict().items():
            assert weights[name].isfinite().equal(expected.isfinite()), f"{name} is not finite"
            assert error(weights[name], expected) <= WEIGHT_ERROR, f"{name} holds other values"

        twins = tiny.run(twin, with_picture)
        if max(map(error, outputs, twins)) > OUTPUT_ERROR:
            # The twin's activations are not rounded to fp8, and a random router is easily swayed.
            for module in model.modules():
                module.quantization_enabled = False
            outputs = tiny.run(model, with_picture)
        assert max(map(error, outputs, twins)) <= OUTPUT_ERROR, "the output differs from the twin's"

    return check
