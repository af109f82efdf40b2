"""Makes one loader's column of loaders.txt from runs of that loader, and compares or writes it.

    table.py LOADER [--write] [--quick] [MODEL_TYPE ...]
    table.py LOADER --published NAME

Each type is tried in a process of its own. Its cell is cached under a hash of the folders that
halfpipe wrote for it, so a second run loads only those that have changed.
"""

# ruff: noqa: BLE001 (any error of a loader is a result here)

import argparse
import gc
import hashlib
import importlib
import json
import os
import re
import resource
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import tiny
import transformers
from command import SCHEMES, Refused, halfpipe, quantized_layers
from huggingface_hub import snapshot_download

ROOT = Path(__file__).parents[2]
TABLE = ROOT / "src/files/model/quantize/loaders.txt"
CACHE = ROOT / ".platforms/tiny-models"
LOADERS = ["transformers", "vllm", "sglang"]
NOT_RUN = "....../../.."
CPU_SECONDS = 60
TOWERS = ["--keep", "{*vis*,*audio*,vit.*,*.vit.*}"]

# The types that must be taken, and one for each way in which a loader has failed.
QUICK = [
    *["llama", "mistral", "qwen2", "qwen3", "gemma3", "phi3", "starcoder2", "bert", "whisper"],
    *["mixtral", "qwen3_moe", "deepseek_v3", "phimoe", "gpt_oss", "llama4_text"],
    *["nemotron_h", "vit", "t5", "gpt_neo", "modernbert", "qwen2_5_vl"],
]


def read_table():
    lines = TABLE.read_text().splitlines()
    rows = [line.split() for line in lines if not line.startswith("#")]
    return [line for line in lines if line.startswith("#")], {row[0]: row[1:] for row in rows}


def write_column(loader, cells):
    comments, rows = read_table()
    for model_type, cell in cells.items():
        rows.setdefault(model_type, [NOT_RUN] * len(LOADERS))[LOADERS.index(loader)] = cell
    rows = {name: row for name, row in sorted(rows.items()) if set(row) != {NOT_RUN}}
    lines = [f"{name:35} {'  '.join(row)}" for name, row in rows.items()]
    TABLE.write_text("\n".join(comments + lines) + "\n")


def unpacked_on_load(folder):
    config = json.loads((folder / "config.json").read_text())
    config["quantization_config"]["dequantize"] = True
    (folder / "config.json").write_text(json.dumps(config))
    return folder


class Trials:
    """One type in one loader."""

    def __init__(self, loader, plain, check, record):
        self.loader, self.plain, self.check, self.failures = loader, plain, check, {}
        self.record = record
        self.known = json.loads(self.record.read_text()) if self.record.exists() else {}

    def failure(self, folder):
        """What is wrong with `folder` in the loader, or nothing."""
        digest = hashlib.sha256()
        for file in sorted(folder.iterdir()):
            digest.update(file.read_bytes())
        key = digest.hexdigest()
        if key not in self.known:
            try:
                self.check(folder)
                self.known[key] = ""
            except Refused:
                raise
            except Exception as error:
                self.known[key] = " ".join(f"{type(error).__name__}: {error}".split())[:200]
            self.record.write_text(json.dumps(self.known))
        return self.known[key]

    def mark(self, scheme, *flags):
        """Tries a scheme as it is, and then with the remedy that halfpipe has for this loader."""
        flags = ["--quantize", scheme, "--loader", "unchecked", *flags]
        try:
            folder = halfpipe(self.plain, *flags)
        except Refused:
            return "."
        failure = self.failure(folder)
        if not failure:
            return "+"
        self.failures[" ".join([scheme, *flags[4:6]])] = failure
        if self.loader == "transformers":
            return "x" if self.failure(unpacked_on_load(folder)) else "u"
        try:
            return "x" if self.failure(halfpipe(self.plain, *flags, *TOWERS)) else "t"
        except Refused:
            return "x"

    def marks_of_choice(self, marks, flags):
        """Tries another choice of layers in the last scheme of each half that loads at all."""
        halves = [["fp8-block", "fp8-tensor", "fp8"], ["mxfp8", "mxfp4", "nvfp4"]]
        loading = [[scheme for scheme in half if marks[scheme] in "+ut"] for half in halves]
        return "".join(self.mark(half[-1], *flags) if half else "." for half in loading)

    def cell(self):
        marks = {scheme: self.mark(scheme) for scheme in SCHEMES}
        if marks["fp8"] == ".":
            return NOT_RUN
        layers = quantized_layers(
            halfpipe(self.plain, "--quantize", "fp8", "--loader", "unchecked")
        )
        # Nearly every kind of layer is then kept somewhere.
        usual = [layer for layer in layers if not re.search(r"vis|audio|vit\.|expert", layer)]
        parent = (usual or layers)[-1].rpartition(".")[0]
        fewer = self.marks_of_choice(marks, ["--only", f"{parent}.*"])
        more = self.marks_of_choice(marks, ["--only", "*", "--only", "*lm_head"])
        return f"{''.join(marks.values())}/{fewer}/{more}"

    def check_command(self, cell):
        """The command, with this loader named, refuses or writes a folder that loads."""
        for scheme, mark in zip(SCHEMES, cell, strict=False):
            try:
                folder = halfpipe(self.plain, "--quantize", scheme, "--loader", self.loader)
            except Refused as refusal:
                # A tiny model can have a layer that the scheme does not fit, and FEWER then decides.
                fewer = cell.split("/")[1][not scheme.startswith("fp8")]
                is_misfit = fewer in "x." and "unless the usual layers" in str(refusal)
                assert mark in "x." or is_misfit, f"{scheme} loads, and is refused: {refusal}"
                continue
            assert not self.failure(folder), f"{scheme} is written: {self.failure(folder)}"


def cache_of(*names):
    """A folder for results that last as long as these modules' files and the versions in use do."""
    sources = b"".join(Path(__file__).with_name(f"{name}.py").read_bytes() for name in names)
    versions = f"{transformers.__version__} {os.environ.get('PYTHONPATH')}" if names[1:] else ""
    return CACHE / hashlib.sha256(sources + versions.encode()).hexdigest()[:12]


def try_type(loader, model_type, check_command):
    """Gives the cell of `model_type`, and a line about it."""
    judge = sys.modules[f"in_{loader}"].judge
    results = cache_of("engines", f"in_{loader}")
    results.mkdir(parents=True, exist_ok=True)
    why = None
    try:
        for plain in tiny.saved_forms(model_type, cache_of("tiny") / model_type):
            try:
                trials = Trials(loader, plain, judge(plain), results / f"{model_type}.json")
                break
            except Exception as error:
                why = error
        else:
            raise why
    except Exception as error:
        return NOT_RUN, " ".join(f"the plain model fails: {error!r}".split())[:200]
    cell = trials.cell()
    if check_command:
        trials.check_command(cell)
    return cell, json.dumps(trials.failures) if trials.failures else ""


def in_child(function):
    """The result of `function`, which runs in a fork with a limit on its time."""
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder) / "result.json"
        child = os.fork()
        if not child:
            resource.setrlimit(resource.RLIMIT_CPU, (CPU_SECONDS, CPU_SECONDS))
            tempfile.tempdir = folder
            # The loaders print progress bars that no setting turns off.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())
            try:
                result.write_text(json.dumps(function()))
            except Exception as error:
                result.write_text(json.dumps(["wrong", repr(error)]))
            os._exit(0)
        os.waitpid(child, 0)
        return json.loads(result.read_text()) if result.exists() else (NOT_RUN, "it was killed")


def try_published(judge, plain):
    """One command, with no loader named, makes a folder for every loader."""
    check = judge(plain)
    for scheme in SCHEMES:
        with tempfile.TemporaryDirectory() as tempfile.tempdir:
            check(halfpipe(plain, "--quantize", scheme))
        tempfile.tempdir = None
        print(f"{judge.__module__}: {scheme} loads", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("loader", choices=LOADERS)
    parser.add_argument("types", nargs="*")
    parser.add_argument("--write", action="store_true", help="put the results into the table")
    parser.add_argument("--quick", action="store_true", help="try the types that CI tries")
    parser.add_argument("--published", help="try this model of the Hugging Face hub instead")
    given = parser.parse_intermixed_args()
    warnings.simplefilter("ignore")
    if given.published:
        files = ["*.json", "model.safetensors"]
        plain = Path(snapshot_download(given.published, allow_patterns=files))
        return try_published(importlib.import_module(f"in_{given.loader}").judge, plain)
    module = importlib.import_module(f"in_{given.loader}")
    # What the first load imports is then there for every fork.
    module.judge(next(tiny.saved_forms("llama", cache_of("tiny") / "llama")))
    gc.freeze()

    rows, column, cells = read_table()[1], LOADERS.index(given.loader), {}
    differences = 0
    for name in given.types or (QUICK if given.quick else tiny.model_classes()):
        cells[name], remark = in_child(partial(try_type, given.loader, name, not given.write))
        listed = rows[name][column] if name in rows else NOT_RUN
        differences += cells[name] != listed
        verdict = "" if cells[name] == listed else f"(the table has {listed}) "
        print(f"{given.loader:13}{name:27} {cells[name]}  {verdict}{remark}", flush=True)
    if given.write:
        assert "wrong" not in cells.values(), "halfpipe itself failed"
        write_column(given.loader, cells)
    elif differences:
        sys.exit(f"{differences} rows differ from {TABLE.name}: run `scripts/test-models table`")


if __name__ == "__main__":
    main()
