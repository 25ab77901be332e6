"""Ending promptly on Ctrl-C or a signal, and leaving nothing behind."""

from __future__ import annotations

import os
import signal
import socket
import threading

from qplan.io.destinations import remove_partial_files

_GRACE = 1.0  # seconds for Python to take a signal by itself


class Terminated(KeyboardInterrupt):
    """A signal asked the process to end. It unwinds as Ctrl-C does, so that nothing is left behind."""

    def __init__(self, number: int) -> None:
        self.exit_status = 128 + number


def end_on_signals() -> None:
    """Python runs a handler only once a library's compiled code returns, which can take minutes.

    So a thread watches for signals too, and ends the process if the handler has not run.
    """
    is_handled, numbers = threading.Event(), set()

    def unwind(number: int, _frame: object) -> None:
        is_handled.set()
        raise Terminated(number)

    def watch() -> None:
        while (number := reader.recv(1)[0]) not in numbers:
            pass
        if not is_handled.wait(_GRACE):
            remove_partial_files()
            os._exit(128 + number)

    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
            signal.signal(number, unwind)
            numbers.add(number)
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach())
    threading.Thread(target=watch, daemon=True).start()
