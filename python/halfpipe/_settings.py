"""The keywords that every function shares: the options, and the device."""

import json
import os
import threading
from functools import lru_cache
from typing import Any, TypedDict

from . import _native
from ._errors import Error


class OptionKeywords(TypedDict, total=False):
    round: str
    overflow: str
    nan: str
    subnormals: str
    method: str


class DeviceKeywords(TypedDict, total=False):
    device: str
    backend: str | None
    adapter: str | None
    threads: int | None


class Keywords(OptionKeywords, DeviceKeywords, total=False):
    pass


_opened: dict[tuple[str, str | None, str | None], _native.Device] = {}
_opening = threading.Lock()
# A GPU driver that has started does not survive `fork`.
_driver_started = False
_driver_is_parents = False
_is_forked = False


def _after_fork() -> None:
    global _opening, _driver_is_parents, _is_forked
    _opening, _driver_is_parents, _is_forked = threading.Lock(), _driver_started, True
    _opened.clear()
    resolve.cache_clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def _start_driver() -> None:
    global _driver_started
    if _driver_is_parents:
        raise Error(
            'the GPU was opened before fork(), so this process cannot use it: pass device="cpu", '
            'or start processes with multiprocessing\'s "spawn" method',
            "DeviceLost",
        )
    _driver_started = True


def _open(kind: str, backend: str | None, adapter: str | None) -> _native.Device:
    if not isinstance(kind, str):
        raise TypeError(f'device must be a name such as "gpu", not {type(kind).__name__}')
    kind = kind.lower()
    if kind == "gpu":
        _start_driver()
    elif kind == "auto" and _is_forked:
        # The parent's "auto" may have started a driver.
        kind = "cpu"
    with _opening:
        key = (kind, backend, adapter)
        if key not in _opened:
            _opened[key] = _native.Device(*key)
        return _opened[key]


@lru_cache(typed=True)
def resolve(
    *,
    round: str = "nearest-even",
    overflow: str = "ieee",
    nan: str = "preserve",
    subnormals: str = "keep",
    method: str = "branchless",
    device: str = "auto",
    backend: str | None = None,
    adapter: str | None = None,
    threads: int | None = None,
) -> tuple[_native.Device, _native.Options]:
    """The device and the options that these keywords name. A device is opened once."""
    options = _native.Options(round, overflow, nan, subnormals, method)
    if threads is not None and not 1 <= threads < 1 << 32:
        raise ValueError(f"threads must be a count from 1, not {threads}")
    opened = _open(device, backend, adapter)
    return (opened if threads is None else opened.with_threads(threads)), options


def wgsl(
    *,
    kernel: str | None = None,
    round: str = "nearest-even",
    overflow: str = "ieee",
    nan: str = "preserve",
    subnormals: str = "keep",
    method: str = "branchless",
) -> str:
    """The WGSL library under these options, or with `kernel`, one whole kernel such as "bc6h"."""
    return _native.Options(round, overflow, nan, subnormals, method).wgsl(kernel)


def devices(*, backend: str | None = None, adapter: str | None = None) -> list[dict[str, Any]]:
    """The GPU adapters, and last the CPU. `device="gpu"` takes the first."""
    _start_driver()
    return [json.loads(line) for line in _native.devices(backend, adapter)]
