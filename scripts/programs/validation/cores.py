"""Gives a server a core of its own, measures its CPU time, and limits it. Linux only."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PERIOD = 0.1  # seconds, of a CPU limit

_GROUPS = Path("/sys/fs/cgroup")


@contextmanager
def _only_on(core: int) -> Iterator[None]:
    """A program that is started meanwhile inherits the core, and keeps it."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {core})
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


class Pinning:
    """The first core is the server's. The last has the load, and the proxy that writes the log."""

    def __init__(self) -> None:
        cores = sorted(os.sched_getaffinity(0))
        if len(cores) < 2:
            raise RuntimeError("a server that computes needs two cores: one for it, and one for its load")
        self._server, self._load = cores[0], cores[-1]

    @contextmanager
    def server(self) -> Iterator[None]:
        with _only_on(self._server):
            yield

    @contextmanager
    def load(self) -> Iterator[None]:
        with _only_on(self._load):
            yield


def family(parent: int) -> list[int]:
    """A process and its children."""
    children = Path(f"/proc/{parent}/task/{parent}/children").read_text()
    return [parent, *map(int, children.split())]


def cpu_time(parent: int) -> float:
    """The seconds that a process and its children have used, with those that have ended."""
    ticks = 0
    for process in family(parent):
        with suppress(FileNotFoundError, ProcessLookupError):
            fields = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()
            ticks += sum(map(int, fields[11:15]))  # utime, stime, cutime and cstime
    return ticks / os.sysconf("SC_CLK_TCK")


def _new_group() -> Path:
    """Below the root of the CPU controller, in either version of control groups."""
    root = _GROUPS if (_GROUPS / "cgroup.controllers").exists() else _GROUPS / "cpu"
    return root / f"qplan-validate-{os.getpid()}-{time.monotonic_ns()}"


def can_limit() -> bool:
    root = _new_group().parent
    is_enabled = root != _GROUPS or "cpu" in (root / "cgroup.subtree_control").read_text().split()
    return is_enabled and os.access(root / "cgroup.procs", os.W_OK)


@contextmanager
def limited(parent: int, cores: float) -> Iterator[Path]:
    """Holds a process and its children to a CPU limit, in a control group of their own."""
    group, quota, period = _new_group(), round(cores * PERIOD * 1e6), round(PERIOD * 1e6)
    group.mkdir()
    try:
        if (group / "cpu.max").exists():
            (group / "cpu.max").write_text(f"{quota} {period}")
        else:
            (group / "cpu.cfs_period_us").write_text(str(period))
            (group / "cpu.cfs_quota_us").write_text(str(quota))
        for process in family(parent):
            (group / "cgroup.procs").write_text(str(process))
        yield group
    finally:
        for process in (group / "cgroup.procs").read_text().split():
            (group.parent / "cgroup.procs").write_text(process)
        group.rmdir()


def throttled_periods(group: Path) -> int:
    counters = dict(line.split() for line in (group / "cpu.stat").read_text().splitlines())
    return int(counters["nr_throttled"])
