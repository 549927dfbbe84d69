"""The command line: Typer and Rich over the public Python API."""

import gc
import os
import signal
import sys
import threading
import time

from boundsel.errors import BoundselError, InputError

FINISHED, FAILED, BAD_INPUT, RESUMABLE, INTERRUPTED = 0, 1, 2, 3, 130
GRACE_SECONDS = 4.0  # for an orderly end after a signal


def main() -> None:
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")  # before NumPy loads
    gc.set_threshold(100_000)  # loading libraries would otherwise collect hundreds of times
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(RESUMABLE))
    _watch_signals()
    from boundsel.cli.commands import app
    from boundsel.deferred import defer_libraries

    defer_libraries()
    try:
        app(prog_name="boundsel")
    except BoundselError as error:
        from boundsel.cli.display import say

        for line in str(error).splitlines():
            say(f"Error: {line}")
        sys.exit(BAD_INPUT if isinstance(error, InputError) else RESUMABLE)
    finally:
        gc.freeze()  # Python would otherwise collect every library on leaving


def _watch_signals() -> None:
    """Python hears of a signal only between its own steps, so compiled code can keep it waiting.

    This thread then ends the process. Nothing is lost, since every fit is stored as it arrives.
    """
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    signal.set_wakeup_fd(writer, warn_on_full_buffer=False)

    def watch() -> None:
        while (number := os.read(reader, 1)[0]) not in (signal.SIGINT, signal.SIGTERM):
            pass
        time.sleep(GRACE_SECONDS)
        os.write(2, b"Interrupted.\n")
        os._exit(INTERRUPTED if number == signal.SIGINT else RESUMABLE)

    threading.Thread(target=watch, daemon=True).start()
