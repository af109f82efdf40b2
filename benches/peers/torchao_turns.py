"""Times torchao for benches/peers/scaled.rs: a line of seconds for each line of work."""

import sys
import time
from collections.abc import Callable
from typing import Any

import torch
import torchao
from torchao.prototype.mx_formats.config import ScaleCalculationMode
from torchao.prototype.mx_formats.mx_tensor import MXTensor
from torchao.prototype.mx_formats.nvfp4_tensor import NVFP4Tensor, per_tensor_amax_to_scale

QUANTIZERS: dict[str, Callable[[torch.Tensor], Any]] = {
    "mxfp8": lambda values: MXTensor.to_mx(values, torch.float8_e4m3fn, 32, ScaleCalculationMode.RCEIL),
    "mxfp4": lambda values: MXTensor.to_mx(values, torch.float4_e2m1fn_x2, 32, ScaleCalculationMode.EVEN),
    "nvfp4": lambda values: NVFP4Tensor.to_nvfp4(values, per_tensor_scale=per_tensor_amax_to_scale(values.abs().max())),
}


def main() -> None:
    print(f"{torch.__version__}, torchao {torchao.__version__}", flush=True)
    values = torch.empty(0)
    quantized = {}
    for line in sys.stdin:
        direction, scheme, rows, columns, repeats = line.split()
        if values.shape != (int(rows), int(columns)):
            values = torch.randn(int(rows), int(columns)).bfloat16()
        start = time.perf_counter()
        for _ in range(int(repeats)):
            if direction == "quantize":
                quantized[scheme] = QUANTIZERS[scheme](values)
            else:
                quantized[scheme].dequantize(torch.bfloat16)
        seconds = time.perf_counter() - start
        # Its threads spin for a while, and would take a core from the other side's turn.
        time.sleep(0.01)
        print(seconds / int(repeats), flush=True)


if __name__ == "__main__":
    main()
