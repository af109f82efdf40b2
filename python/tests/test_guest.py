"""Threads, signals and fork."""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import halfpipe
import numpy as np
import pytest

posix = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and POSIX signals")


def test_threads_convert_at_once(device):
    def convert(number):
        return halfpipe.convert(np.full(1 << 19, number, np.float32), "f16", device=device)

    with ThreadPoolExecutor(4) as pool:
        for number, halves in enumerate(pool.map(convert, range(16))):
            assert (halves == number).all()


def test_other_threads_run_during_a_conversion():
    values, out = np.ones(1 << 24, np.float32), np.zeros(1 << 24, np.float16)
    keywords = {"out": out, "device": "reference"}
    worker = threading.Thread(target=halfpipe.convert, args=(values, "f16"), kwargs=keywords)
    worker.start()
    # The values fit one native call, so they can be seen half done only if it has released the GIL.
    half_done = False
    while worker.is_alive() and not half_done:
        half_done = (out[0], out[-1]) == (1, 0)
    worker.join()
    assert half_done


def test_a_device_is_opened_once():
    assert (
        halfpipe._settings.resolve("convert", {"device": "gpu"})[0]
        is halfpipe._settings.resolve("convert", {"device": "gpu", "nan": "zero"})[0]
    )


def test_nothing_is_imported_for_its_own_sake(run):
    assert run("print('numpy' in sys.modules)") == "False"
    printed = run("""
        import numpy
        before = set(sys.modules)
        halfpipe.convert(numpy.ones(1), "f16")
        print(*{name.split(".")[0] for name in set(sys.modules) - before} - {"__future__"})
        halfpipe.convert(numpy.ones(1), "bf16")
        print("torch" in sys.modules)
    """)
    assert printed.splitlines() == ["halfpipe", "False"]


def test_looking_for_a_gpu_prints_nothing():
    program = "import halfpipe; halfpipe.convert(1.0, 'f16', device='gpu'); halfpipe.devices()"
    environment = {**os.environ}
    del environment["XDG_RUNTIME_DIR"]
    done = subprocess.run(
        [sys.executable, "-c", program], env=environment, capture_output=True, check=True
    )
    assert done.stderr == b""


@posix
def test_a_child_of_fork_has_the_cpu_and_not_its_parents_gpu(run):
    printed = run("""
        import numpy, signal
        values = numpy.ones(1 << 22, numpy.float32)
        for device in "cpu", "auto", "gpu":
            halfpipe.convert(values, "f16", device=device)
        if os.fork() == 0:
            signal.alarm(60)
            print(halfpipe.convert(values, "f16").all(), halfpipe.convert(values, "f16", device="cpu").all())
            try:
                halfpipe.convert(values, "f16", device="gpu")
            except halfpipe.Error as error:
                print(error)
            sys.exit()
        print(os.wait()[1], halfpipe.convert(values, "f16", device="gpu").all())
    """)
    converted, refused, parent = printed.splitlines()
    assert (converted, parent) == ("True True", "0 True")
    assert "before fork" in refused


@posix
@pytest.mark.parametrize(
    "program",
    [
        [
            "-c",
            "import halfpipe; halfpipe.convert_file('zeros.f64', 'out/zeros.f8e4m3', device='reference')",
        ],
        ["-m", "halfpipe", "convert", "zeros.f64", "out/zeros.f8e4m3", "--device", "reference"],
    ],
    ids=["module", "command"],
)
def test_ctrl_c_ends_a_long_job_and_leaves_nothing(program):
    # The reference makes the job long. The output is small, since one that cannot fit the disk is refused.
    with open("zeros.f64", "wb") as sparse:
        sparse.truncate(4 << 30)
    os.mkdir("out")
    # A shell's background job ignores SIGINT, and so would its children without this.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    job = subprocess.Popen([sys.executable, *program])
    try:
        while not os.listdir("out"):
            assert job.poll() is None
            time.sleep(0.05)
        job.send_signal(signal.SIGINT)
        assert job.wait(20) == -signal.SIGINT
    finally:
        job.kill()
    assert not list(Path("out").iterdir())
