"""Runs the build of halfpipe that $HALFPIPE names."""

import json
import os
import subprocess
import tempfile
from pathlib import Path

SCHEMES = ["fp8", "fp8-block", "fp8-tensor", "mxfp8", "mxfp4", "nvfp4"]


class Refused(Exception):
    """Holds the command's message."""


def halfpipe(source, *flags):
    """Converts the folder `source` into a temporary one, whose JSON outcome lies beside it."""
    output = Path(tempfile.mkdtemp()) / "model"
    command = [os.environ["HALFPIPE"], "convert", source, output, "--json", "--device", "cpu"]
    done = subprocess.run([*command, *flags], capture_output=True, text=True, check=False)
    if done.returncode:
        raise Refused(done.stderr)
    output.with_suffix(".json").write_text(done.stdout)
    return output


def quantized_layers(output):
    parts = json.loads(output.with_suffix(".json").read_text())["parts"]
    return [part["name"].removesuffix(".weight") for part in parts if "relative_error" in part]
