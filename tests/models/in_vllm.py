"""Has vLLM build its model of a folder and load the weights. Only the kernels, the choice among them and
the groups of processes are replaced."""

import importlib
import os
import pkgutil
import re
import sys
from unittest.mock import MagicMock

os.environ.update(
    VLLM_TARGET_DEVICE="cpu",
    VLLM_NO_USAGE_STATS="1",
    DO_NOT_TRACK="1",
    VLLM_HOST_IP="127.0.0.1",
    VLLM_LOGGING_LEVEL="CRITICAL",
    HF_HUB_OFFLINE="1",
)

import engines
import torch
from vllm.config import LoadConfig, ModelConfig, VllmConfig, set_current_vllm_config
from vllm.distributed import parallel_state
from vllm.model_executor.layers.quantization import compressed_tensors
from vllm.model_executor.model_loader.default_loader import DefaultModelLoader
from vllm.model_executor.model_loader.utils import initialize_model
from vllm.model_executor.models import registry
from vllm.platforms import current_platform
from vllm.utils.torch_utils import set_default_torch_dtype

group = MagicMock(world_size=1, rank=0, rank_in_group=0, is_first_rank=True, is_last_rank=True)
group.device_group.size.return_value, group.device_group.rank.return_value = 1, 0
for name in ["WORLD", "TP", "ETP", "DCP", "PCP", "PP", "DP", "EP", "EPLB"]:
    setattr(parallel_state, f"_{name}", group)
type(current_platform).check_and_update_config = classmethod(lambda cls, config: None)
for name in ["gelu_quick", "gelu_new", "gelu_fast", "gelu_and_mul", "gelu_tanh_and_mul"]:
    setattr(torch.ops._C, name, MagicMock())
registry._run_in_subprocess = lambda function: function()

for module in pkgutil.walk_packages(compressed_tensors.__path__, f"{compressed_tensors.__name__}."):
    if re.search("fp8|fp4|a16_fp8", module.name):
        importlib.import_module(module.name)
for name, module in list(sys.modules.items()):
    for function in list(vars(module)) if name.startswith("vllm.model_executor.layers") else []:
        if re.fullmatch(r"init_\w+_kernel|expose_input_quant_key", function):
            setattr(module, function, MagicMock())
        elif re.fullmatch(r"select_\w+_moe_backend", function):
            setattr(module, function, MagicMock(return_value=(MagicMock(), MagicMock())))


def load(folder):
    model_config = ModelConfig(
        str(folder),
        model_impl="vllm",
        skip_tokenizer_init=True,
        enforce_eager=True,
        max_model_len=32,
    )
    config = VllmConfig(model_config=model_config, load_config=LoadConfig(use_tqdm_on_load=False))
    with set_current_vllm_config(config), set_default_torch_dtype(model_config.dtype):
        model = initialize_model(config)
        weights = DefaultModelLoader(config.load_config).get_all_weights(model_config, model)
        with torch.no_grad():
            return engines.parameters_after(model, lambda: model.load_weights(weights))


def judge(plain):
    """Gives a function that checks a quantised folder. Raises if `plain` itself does not load."""
    expected = load(plain)
    return lambda folder: engines.compare(load(folder), expected)
