"""The first Ctrl-C or SIGTERM stops the command and lets it tidy up. The second ends it, whatever it is doing."""

import os
import signal
import subprocess
import sys
from typing import Any

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_WATCHDOG = f"""
import os, sys
seen = 0
while seen < 2 and (number := os.read(0, 1)):
    seen += number[0] in {tuple(map(int, _SIGNALS))}
if seen == 2 and os.getppid() == int(sys.argv[1]):
    os.kill(os.getppid(), 9)
"""
"""Counts the signals that reach the command, and ends with it."""


def _interrupt(*_: Any) -> None:
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_DFL)
    raise KeyboardInterrupt


def handle_interrupts() -> None:
    """Set this up. A batch system stops a job with SIGTERM, so that counts as an interrupt too."""
    signal.signal(signal.SIGTERM, _interrupt)
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:  # A shell's background job is meant to ignore Ctrl-C.
        signal.signal(signal.SIGINT, _interrupt)
    if os.name != "posix":
        return
    # Python runs a handler only when the main thread is back from C, and no other thread while C holds the
    # interpreter lock. But it writes each signal to the wakeup pipe at once, where another process sees it.
    source, sink = os.pipe()
    os.set_blocking(sink, False)
    line = [sys.executable, "-I", "-S", "-c", _WATCHDOG, str(os.getpid())]
    try:
        subprocess.Popen(
            line, stdin=source, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, start_new_session=True
        )
        signal.set_wakeup_fd(sink, warn_on_full_buffer=False)
    except OSError:  # No more processes are allowed. The handler alone serves in most cases.
        os.close(sink)
    os.close(source)
