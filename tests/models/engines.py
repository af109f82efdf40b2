"""What the checks of vLLM and SGLang share. Neither runs a forward pass without a GPU, so each
builds its model and loads the weights, and the parameters are then examined."""

import re

import torch

UNSET = 0xA5
# No checkpoint of ours holds these, and the engines default them.
OPTIONAL = r".*\._?(q|k|v|prob|kv)_(scale|zero_point)|.*input_global_scale"


def bytes_of(parameter):
    return parameter.data.reshape(-1).view(torch.uint8)


def parameters_after(model, load):
    """The parameters of `model` after `load()`, with None for those that it left unset."""
    for parameter in model.parameters():
        bytes_of(parameter).fill_(UNSET)
    load()

    def is_unset(parameter):
        pairs = bytes_of(parameter)[: parameter.nbytes // 2 * 2].view(-1, 2)
        return (pairs == UNSET).all(1).float().mean() > 0.1

    return {name: None if is_unset(one) else one.data for name, one in model.named_parameters()}


def compare(quantized, plain):
    """Checks the parameters of a quantised model against those of the plain one."""
    assert any("scale" in name for name in quantized.keys() - plain.keys()), "nothing is quantised"
    for name, found in quantized.items():
        expected = plain.get(name, ...)
        if expected is None or re.fullmatch(OPTIONAL, name):
            continue
        assert found is not None, f"{name} was not loaded"
        if name.endswith("global_scale"):
            # The engine keeps one scale for the parts that it fuses.
            assert (found == found[..., :1]).all() or "w2" in name, f"{name} differs between parts"
        elif expected is not ... and found.dtype == expected.dtype and found.is_floating_point():
            # Codes that were taken for plain weights would be far off.
            error = (found.float() - expected.float()).norm()
            assert error <= 0.3 * expected.float().norm(), f"{name} holds other values"
