"""`convert_file` and `inspect`, and the command that the wheel installs."""

import io
import json
import re
import subprocess
import sys
from pathlib import Path

import halfpipe
import halfpipe.typing
import numpy as np
import pytest

COMMAND = Path(sys.executable).with_name("halfpipe")
SKY = np.random.default_rng(3).random((32, 64, 3), np.float32)


def command(*arguments):
    return subprocess.run([COMMAND, *arguments], capture_output=True, text=True, check=True).stdout


def test_a_skybox_equals_the_commands(device):
    halfpipe.convert_file(SKY, "sky.pfm")
    assert Path("sky.pfm").read_bytes().endswith(SKY[::-1].tobytes())
    flags = ["--cube", "--mips", "--to", "bc6h", "--device", device, "--verify", "--json"]
    expected = json.loads(command("convert", "sky.pfm", "sky.ktx2", *flags))
    theirs = Path("sky.ktx2").read_bytes()
    keywords = {"cube": True, "mips": True, "to": "bc6h", "device": device, "verify": True}
    assert halfpipe.convert_file(Path("sky.pfm"), "sky.ktx2", **keywords) == expected
    assert Path("sky.ktx2").read_bytes() == theirs
    assert expected["device"]["kind"] == device


def test_every_flag_is_a_keyword():
    flags = set(re.findall(r"^ +(?:-\w, )?--([\w-]+)", command("convert", "--help"), re.MULTILINE))
    keywords = halfpipe.typing.FileKeywords.__annotations__
    assert flags - {name.rstrip("_").replace("_", "-") for name in keywords} == {
        "out-dir",
        "json",
        "quiet",
        "help",
    }


def test_an_array_of_any_strides_is_resized():
    halfpipe.convert_file(SKY.transpose(1, 0, 2), "small.npy", resize=(16, 32), to=np.float32)
    means = SKY.reshape(16, 2, 32, 2, 3).mean((1, 3)).transpose(1, 0, 2)
    np.testing.assert_allclose(np.load("small.npy"), means, rtol=1e-5)


def test_a_list_is_the_faces_of_a_cube_or_the_layers_of_an_array():
    paths = [f"{index}.exr" for index in range(6)]
    for index, path in enumerate(paths):
        halfpipe.convert_file(np.full((4, 4), index, np.float16), path)
    for keyword in "cube", "array":
        halfpipe.convert_file(paths, "all.dds", **{keyword: True})
        assert (
            Path("all.dds")
            .read_bytes()
            .endswith(np.arange(6, dtype=np.float16).repeat(16).tobytes())
        )
    with pytest.raises(ValueError, match="array=True"):
        halfpipe.convert_file(paths[:2], "all.dds")


def test_arrays_are_the_faces_of_a_cube_or_the_layers_of_an_array():
    faces = np.arange(6, dtype=np.float16).repeat(16).reshape(6, 4, 4, 1)
    for keyword in "cube", "array":
        for given in faces, list(faces):
            outcome = halfpipe.convert_file(given, "all.dds", **{keyword: True})
            assert Path("all.dds").read_bytes().endswith(faces.tobytes())
            assert outcome["texture"]["layers"] == (6 if keyword == "array" else None)
    with pytest.raises(ValueError, match="same shape"):
        halfpipe.convert_file([faces[0], faces[1].reshape(2, 8, 1)], "all.dds", array=True)


def test_file_objects_give_what_paths_give():
    halfpipe.convert_file(SKY, "sky.exr")
    halfpipe.convert_file("sky.exr", "sky.ktx2", mips=True)
    with open("sky.exr", "rb") as source, open("named.ktx2", "wb") as output:
        halfpipe.convert_file(source, output, mips=True)
    memory = io.BytesIO()
    halfpipe.convert_file(io.BytesIO(Path("sky.exr").read_bytes()), memory, ext="ktx2", mips=True)
    assert Path("sky.ktx2").read_bytes() == Path("named.ktx2").read_bytes() == memory.getvalue()
    with pytest.raises(ValueError, match="ext="):
        halfpipe.convert_file(SKY, io.BytesIO())
    with pytest.raises(TypeError, match="binary"):
        halfpipe.convert_file(io.StringIO(), "sky.ktx2")


def test_memory_needs_no_temporary_file(monkeypatch):
    monkeypatch.setenv("TMPDIR", "missing")
    # These values begin as a PFM does.
    pixels = np.frombuffer(b"PF\n1 1\n-1.0\n".ljust(48), np.float32).reshape(2, 2, 3)
    for extension in "exr", "ktx2", "tiff", "npz", "safetensors":
        file = io.BytesIO()
        halfpipe.convert_file(pixels, file, ext=extension, to="f32", verify=True)
        file.seek(0)
        assert halfpipe.read(file)[..., :3].tobytes() == pixels.tobytes()


def test_progress_reaches_its_total():
    calls = []
    halfpipe.convert_file(
        SKY, "sky.ktx2", cube=True, mips=True, progress=lambda *it: calls.append(it)
    )
    assert calls == sorted(calls) and 0 < calls[0][0] < calls[-1][0] == calls[-1][1]


class Broken:
    def read(self, *_):
        raise ZeroDivisionError

    write = read


@pytest.mark.parametrize(
    ("source", "output", "progress"),
    [(Broken(), "sky.exr", None), (SKY, Broken(), None), (SKY, "sky.exr", Broken().read)],
)
def test_the_callers_own_exception_comes_back_and_leaves_no_file(source, output, progress):
    with pytest.raises(ZeroDivisionError):
        halfpipe.convert_file(source, output, ext="exr", progress=progress)
    assert not list(Path().iterdir())


def test_a_files_content_is_not_taken_for_its_path():
    halfpipe.convert_file(SKY, "sky.exr")
    with pytest.raises(ValueError, match="BytesIO") as refused:
        halfpipe.convert_file(Path("sky.exr").read_bytes(), "sky.ktx2")
    assert len(str(refused.value)) < 200


def test_inspect_equals_the_commands():
    halfpipe.convert_file(SKY, "sky.pfm")
    expected = json.loads(command("inspect", "sky.pfm", "--json", "--to", "bf16"))
    assert halfpipe.inspect("sky.pfm", to="bf16") == expected


def test_warnings_and_errors_name_keywords():
    sun = SKY.copy()
    sun[0, :2] = 1e6
    with pytest.warns(halfpipe.Warning, match="exposure=-4") as caught:
        assert halfpipe.convert_file(sun, "sun.exr")["overflowed"] == (sun >= 65520).sum()
    assert (caught[0].filename, caught[0].message.kind) == (__file__, "overflow")
    with pytest.warns(halfpipe.Warning), pytest.raises(halfpipe.Error) as refused:
        halfpipe.convert_file(sun, "refused.exr", fail_on="nan,overflow")
    assert (refused.value.kind, refused.value.outcome["values"]) == ("Loss", sun.size)
    assert "--" not in str(refused.value) and not Path("refused.exr").exists()
    Path("values.raw").write_bytes(bytes(8))
    with pytest.raises(ValueError, match="from_="):
        halfpipe.convert_file("values.raw", "values.npy")


def test_files_raise_os_errors():
    with pytest.raises(FileNotFoundError, match="missing.exr"):
        halfpipe.convert_file("missing.exr", "out.exr")
    Path("short.pfm").write_bytes(b"PF\n4 4\n-1.0\n")
    with pytest.raises(OSError, match="short.pfm") as damaged:
        halfpipe.convert_file("short.pfm", "out.exr")
    assert isinstance(damaged.value, halfpipe.Error)


@pytest.mark.parametrize(
    ("keyword", "value", "error"),
    [
        ("mips", "yes", TypeError),
        ("cube", -1, ValueError),
        ("level", 1.5, TypeError),
        ("to", "bc7", ValueError),
        ("resize", (1, 2, 3), ValueError),
        ("max_memory", "lots", ValueError),
        ("zstd", 99, ValueError),
        ("mipmaps", True, TypeError),
    ],
)
def test_a_wrong_keyword_is_named(keyword, value, error):
    with pytest.raises(error, match=keyword):
        halfpipe.convert_file(SKY, "sky.ktx2", **{keyword: value})


def test_wgsl_and_devices_equal_the_commands():
    assert halfpipe.wgsl(overflow="saturate") == command("wgsl", "--overflow", "saturate")
    assert halfpipe.wgsl(kernel="bc6h") == command("wgsl", "--kernel", "bc6h")
    assert halfpipe.devices() == [
        json.loads(line) for line in command("devices", "--json").splitlines()
    ]


def test_the_command_gives_its_exit_status():
    assert subprocess.run([COMMAND, "convert"], capture_output=True, check=False).returncode == 2
    assert (
        subprocess.run(
            [COMMAND, "inspect", "missing.exr"], capture_output=True, check=False
        ).returncode
        == 1
    )


def test_the_examples_in_the_docs(run):
    halfpipe.convert_file(SKY, "sky.exr")
    page = (Path(__file__).parents[2] / "docs/python.md").read_text(encoding="utf-8")
    examples = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert examples
    run("\n".join(examples))
