"""A progress bar on standard error, if that is a terminal and the job turns out to be long."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from qplan.core.parallel import Progress
from qplan.core.progress import WAITING, activities

_QUIET_SECONDS, _REFRESH_SECONDS = 1.0, 0.2


@contextmanager
def progress_bar(description: str) -> Iterator[Progress | None]:
    """A thread of its own draws it, so it moves even if the job never reports."""
    if not sys.stderr.isatty():
        yield None
        return
    finished, counts = threading.Event(), dict[str, int]()

    def draw() -> None:
        while not finished.wait(_QUIET_SECONDS) and WAITING in activities:
            pass
        if finished.is_set():
            return
        from rich.console import Console
        from rich.progress import Progress as Bar

        console = Console(stderr=True)
        with Bar(
            console=console, auto_refresh=False, transient=True, redirect_stdout=sys.stdout.isatty()
        ) as bar:
            task = bar.add_task(description, total=None)
            while not finished.is_set():
                label = [description, *activities][-1]
                bar.update(task, description=label, completed=counts.get("done"), total=counts.get("total"))
                bar.refresh()
                finished.wait(_REFRESH_SECONDS)

    thread = threading.Thread(target=draw, daemon=True)
    thread.start()
    try:
        yield lambda done, total: counts.update(done=done, total=total)
    finally:
        finished.set()
        thread.join()
