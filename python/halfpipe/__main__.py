"""The `halfpipe` command."""

import os
import signal
import sys

from . import _native


def main() -> int:
    # The command removes its temporary files on a signal, unless another handler has that signal.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    # Without a desktop, Mesa prints an "error" each time it looks for a Wayland display.
    if sys.platform == "linux":
        os.environ.setdefault("XDG_RUNTIME_DIR", "/nonexistent")
    return _native.command(["halfpipe", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
