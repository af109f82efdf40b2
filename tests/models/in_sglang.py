"""Has SGLang build its model of a folder and load the weights. Its compiled kernels, the GPU's
capability and the groups of processes are replaced."""

import importlib.machinery
import logging
import os
import sys
from unittest.mock import MagicMock

import engines
import torch

ABSENT = ["sgl_kernel", "flashinfer", "IPython", "gguf", "setproctitle", "uvicorn", "vllm"]


class StandIns:
    """Imports each of the `ABSENT` packages as a mock."""

    def find_spec(self, name, path, target=None):
        if name.split(".")[0] in ABSENT:
            return importlib.machinery.ModuleSpec(name, self, is_package=True)
        return None

    def create_module(self, spec):
        return MagicMock(__name__=spec.name, __path__=[], __spec__=spec, __version__="0")

    def exec_module(self, module):
        pass


os.environ["HF_HUB_OFFLINE"] = "1"
sys.meta_path.append(StandIns())
logging.disable(logging.CRITICAL)

from sglang.srt import runtime_context
from sglang.srt.configs.load_config import LoadConfig
from sglang.srt.configs.model_config import ModelConfig
from sglang.srt.model_loader import loader
from sglang.srt.model_loader.utils import set_default_torch_dtype

torch.cuda.get_device_capability = lambda *_: (10, 0)
runtime_context.get_context().override_server_args(device="cuda", model_impl="sglang").install()
group = MagicMock(world_size=1, rank=0, rank_in_group=0, is_first_rank=True, is_last_rank=True)
fields = runtime_context._parallel_fields()
runtime_context.get_parallel().override_permanently(
    **{name: 0 for name in fields if name.endswith("_rank")},
    **{name: group for name in runtime_context._derived_widths() if name.endswith("_group")},
)


def load(folder):
    config, how = ModelConfig(str(folder), model_impl="sglang"), LoadConfig()
    model_class = loader.get_model_architecture(config)[0]
    assert not model_class.__name__.startswith("Transformers"), "SGLang has no model of its own"
    shared_experts = loader.resolve_model_shared_experts(config, how)
    with runtime_context.get_model().override(shared_experts=shared_experts):
        with set_default_torch_dtype(config.dtype):
            quantization = loader._get_quantization_config(config, how)
            model = loader._initialize_model(config, how, quantization)
        weights = loader.DefaultModelLoader(how)._get_all_weights(config, model)
        with torch.no_grad():
            return engines.parameters_after(model, lambda: model.load_weights(weights))


def judge(plain):
    """Gives a function that checks a quantised folder. Raises if `plain` itself does not load."""
    expected = load(plain)
    return lambda folder: engines.compare(load(folder), expected)
