"""The native part of redatum, and its command. It stands apart, so that the command starts without NumPy."""

import signal
import sys


class PathError(OSError, ValueError):
    """A path leads to nothing that can be read or written."""


class MissingFileError(PathError, FileNotFoundError):
    """A path leads nowhere."""


def main() -> int:
    """Runs the `redatum` command."""
    from _redatum import native

    # Python's own handler would act only once the command had ended.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    return native.main(sys.argv)
