"""What a long job is busy with, for whoever shows its progress."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

WAITING = "Waiting"  # for input, which may be typed on the same terminal

activities: list[str] = []  # of all threads; the last is the one to show


@contextmanager
def activity(label: str) -> Iterator[None]:
    activities.append(label)
    try:
        yield
    finally:
        activities.remove(label)
