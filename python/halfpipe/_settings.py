"""The keywords that every function shares: the options, and the device."""

from __future__ import annotations

import os
import sys
from _thread import allocate_lock
from collections.abc import Mapping
from functools import lru_cache
from numbers import Integral
from typing import TYPE_CHECKING, Any

from . import _native
from ._errors import Error
from ._help import DEVICES, OPTIONS, check_keywords, documented

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from .typing import OptionKeywords

_opened: dict[tuple[str, str | None, str | None], _native.Device] = {}
_opening = allocate_lock()
# A GPU driver that has started does not survive `fork`.
_driver_started = False
_driver_is_parents = False
_is_forked = False


def _after_fork() -> None:
    global _opening, _driver_is_parents, _is_forked
    _opening, _driver_is_parents, _is_forked = allocate_lock(), _driver_started, True
    _opened.clear()
    _resolve.cache_clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def _silence_mesa() -> None:
    """Turns off the Vulkan layer with which Mesa prefers the desktop's GPU, if there is no desktop.

    The layer would print an "error" about XDG_RUNTIME_DIR whenever the adapters are listed. Setting
    that variable instead, as the command does, would mislead the other programs of this process.
    """
    needs_layer = ("XDG_RUNTIME_DIR", "MESA_VK_DEVICE_SELECT", "DRI_PRIME")
    if sys.platform == "linux" and not any(name in os.environ for name in needs_layer):
        os.environ.setdefault("NODEVICE_SELECT", "1")


def _start_driver() -> None:
    global _driver_started
    if _driver_is_parents:
        raise Error(
            'the GPU was opened before fork(), so this process cannot use it: pass device="cpu", '
            'or start processes with multiprocessing\'s "spawn" method',
            "DeviceLost",
        )
    _silence_mesa()
    _driver_started = True


def _open(kind: str, backend: str | None, adapter: str | None) -> _native.Device:
    kind = kind.lower()
    if kind == "gpu":
        _start_driver()
    elif kind == "auto" and _is_forked:
        # The parent's "auto" may have started a driver.
        kind = "cpu"
    elif kind == "auto":
        _silence_mesa()
    with _opening:
        key = (kind, backend, adapter)
        if key not in _opened:
            _opened[key] = _native.Device(*key)
        return _opened[key]


def resolve(
    function: str, keywords: Mapping[str, Any], *others: str
) -> tuple[_native.Device, _native.Options]:
    """The device and the options that a call names. `function` also takes the keywords `others`."""
    if keywords:
        check_keywords(function, keywords, [*OPTIONS, *DEVICES, *others])
    for name, value in keywords.items():
        if value is not None and name == "threads" and not isinstance(value, Integral):
            raise TypeError(f"threads must be a count, not {type(value).__name__}")
        if value is not None and name != "threads" and not isinstance(value, str):
            raise TypeError(f"{name} must be a name, not {type(value).__name__}")
    return _resolve(**keywords)


@lru_cache
def _resolve(**keywords: Any) -> tuple[_native.Device, _native.Options]:
    threads = keywords.pop("threads", None)
    if threads is not None and not 1 <= threads < 1 << 32:
        raise ValueError(f"threads must be a count from 1, not {threads}")
    options = _native.Options(*map(keywords.get, OPTIONS))
    opened = _open(
        keywords.get("device") or "auto", keywords.get("backend"), keywords.get("adapter")
    )
    return (opened if threads is None else opened.with_threads(threads)), options


@documented({"kernel": 'A whole kernel to give in place of the library, such as "bc6h".'} | OPTIONS)
def wgsl(*, kernel: str | None = None, **keywords: Unpack[OptionKeywords]) -> str:
    """The source of the WGSL library, which converts as these options say."""
    check_keywords("wgsl", keywords, OPTIONS)
    return resolve("wgsl", {**keywords, "device": "cpu"})[1].wgsl(kernel)


def devices(*, backend: str | None = None, adapter: str | None = None) -> list[dict[str, Any]]:
    """The GPU adapters, and last the CPU. `device="gpu"` takes the first."""
    import json

    _start_driver()
    return [json.loads(line) for line in _native.devices(backend, adapter)]
