"""The command line's entry point. It takes charge of Ctrl-C before anything slow is imported."""

import io
import os
import signal
import sys
from types import FrameType


def _stop(number: int, frame: FrameType | None) -> None:
    """End on the spot. A KeyboardInterrupt could be swallowed, or printed, inside a compiler or a sampler."""
    processes = sys.modules.get("multiprocessing")
    for child in processes.active_children() if processes else ():
        child.kill()
        child.join(1)
    for path in list(getattr(sys.modules.get("llbayes.files"), "UNFINISHED", ())):
        path.unlink(missing_ok=True)
    os.write(2, b"\x1b[?25h\nInterrupted.\n" if os.isatty(2) else b"Interrupted.\n")  # a progress bar hides the cursor
    os._exit(128 + number)


def main() -> None:
    """Run the command that the process's arguments name."""
    signal.signal(signal.SIGINT, _stop)
    signal.signal(signal.SIGTERM, _stop)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    from llbayes.cli.commands import app

    app(prog_name="llbayes")
