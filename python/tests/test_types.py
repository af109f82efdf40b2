"""The type annotations, and the help that is made from them."""

import re
import subprocess
import sys
from pathlib import Path
from typing import get_args

import halfpipe
import numpy as np
import pytest
from halfpipe import typing as types

ONES = np.ones(32, np.float32)

# mypy must object to each line that ends in "wrong", and to no other.
PROGRAM = """
from typing import Any
from typing_extensions import assert_type
from numpy.typing import NDArray
import halfpipe, numpy as np

class Tensor:
    def detach(self) -> "Tensor": return self
class Parameter(Tensor): ...

floats: NDArray[np.float32] = np.ones(32, np.float32)
assert_type(halfpipe.convert(floats, "f16"), NDArray[np.float16])
assert_type(halfpipe.convert([1.0], np.float64, round="up"), NDArray[np.float64])
assert_type(halfpipe.convert(Parameter(), "bf16"), Tensor)
assert_type(halfpipe.convert_with_report(floats, "f16")[0], NDArray[np.float16])
assert_type(halfpipe.quantize(floats, "fp8").codes, NDArray[Any])
assert_type(halfpipe.dequantize(halfpipe.quantize(floats, "nvfp4"), "f16"), NDArray[np.float16])
assert_type(halfpipe.dequantize(halfpipe.quantize(Tensor(), "nvfp4"), "f16"), Tensor)
halfpipe.convert(floats, "f16", out=np.ones(32, np.float16))
halfpipe.convert_file(floats, "sky.ktx2", cube=True, to="bc6h", resize=(4, 2))
dict(sum([halfpipe.Report()], halfpipe.Report()))
floats = halfpipe.convert(floats, "f16")  # wrong
halfpipe.convert(floats, "f17")  # wrong
halfpipe.convert(floats, "f16", overflow="saturated")  # wrong
halfpipe.quantize(floats, "nvfp")  # wrong
halfpipe.convert_file(floats, "sky.ktx2", mipmaps=True)  # wrong
"""


def test_mypy_takes_right_code_and_no_other():
    Path("program.py").write_text(PROGRAM)
    done = subprocess.run(
        [sys.executable, "-m", "mypy", "--follow-imports=silent", "program.py"],
        capture_output=True,
        text=True,
        check=False,
    )
    objections = {
        int(line) for line in re.findall(r"^program.py:(\d+): error", done.stdout, re.MULTILINE)
    }
    wrong = {at for at, line in enumerate(PROGRAM.splitlines(), 1) if line.endswith("wrong")}
    assert objections == wrong, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("function", "keyword", "literal"),
    [
        (halfpipe.convert, "to", types.Format),
        (halfpipe.convert, "round", types.Rounding),
        (halfpipe.convert, "overflow", types.Overflow),
        (halfpipe.convert, "nan", types.Nan),
        (halfpipe.convert, "subnormals", types.Subnormals),
        (halfpipe.convert, "method", types.Method),
        (halfpipe.convert, "device", types.Device),
        (halfpipe.quantize, "scheme", types.Scheme),
        (halfpipe.quantize, "scale_rule", types.ScaleRule),
    ],
)
def test_the_types_and_the_help_have_the_names_that_rust_has(function, keyword, literal):
    needed = {"to": "f16"} if function is halfpipe.convert else {"scheme": "mxfp4"}
    with pytest.raises(ValueError) as refused:
        function(ONES, **needed | {keyword: "?"})
    names = str(refused.value).split("choose one of ")[1].split(", ")
    assert list(get_args(literal)) == names
    assert all(f'"{name}"' in function.__doc__ for name in names)
