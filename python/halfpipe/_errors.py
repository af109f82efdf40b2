"""The exceptions and warnings of the package."""

from typing import Any


class Error(Exception):
    """A failure that is neither a wrong argument nor a file that cannot be read or written.

    `kind` is the name of the Rust `ErrorKind`, such as "NoAdapter", "Unsupported" or "Loss". If
    `fail_on` stopped the job, `outcome` is what `convert_file` would have returned.
    """

    __module__ = "halfpipe"
    outcome: dict[str, Any] | None = None

    def __init__(self, message: str, kind: str = "") -> None:
        super().__init__(message)
        self.kind = kind


class DamagedFileError(Error, OSError):
    """A file is cut short, contradicts itself, or is not what it should be."""


class Warning(UserWarning):
    """Something was lost, left out or in doubt. `kind` is that of the JSON's `notices`."""

    __module__ = "halfpipe"

    def __init__(self, message: str, kind: str = "") -> None:
        super().__init__(message)
        self.kind = kind
