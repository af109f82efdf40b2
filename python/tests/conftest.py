import os
import subprocess
import sys
import textwrap

import pytest

os.environ.setdefault("XDG_RUNTIME_DIR", "/nonexistent")


@pytest.fixture(params=["cpu", "gpu"])
def device(request):
    return request.param


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run():
    """Runs a program in a new interpreter, and gives what it printed."""

    def run(program):
        source = "import os, sys, halfpipe\n" + textwrap.dedent(program)
        done = subprocess.run(
            [sys.executable, "-c", source], capture_output=True, text=True, timeout=120, check=False
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    return run
