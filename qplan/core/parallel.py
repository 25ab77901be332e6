"""Running independent jobs on several cores, or on a Dask cluster, in a stable order."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

from qplan.core.errors import InputError, NoAnswerError

Item = TypeVar("Item")
Answer = TypeVar("Answer")

Progress = Callable[[int, int], None]  # called with (done, total)


@dataclass(frozen=True)
class Workers:
    """Where work runs: on `jobs` local cores (None for all), or on the cluster at `scheduler`."""

    jobs: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None and self.jobs < 1:
            raise InputError(f"the number of jobs must be at least 1, but is {self.jobs}")

    @property
    def count(self) -> int:
        return self.jobs or (
            len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        )

    def map(
        self, job: Callable[[Item], Answer], items: Iterable[Item], *, threads: bool = False
    ) -> Iterator[Answer]:
        """Yield job(item) in the order of the items. Threads suit jobs that release the GIL."""
        if self.count == 1 and self.scheduler is None:
            yield from map(job, items)
            return
        if self.scheduler is not None:
            from qplan.core.cluster import map_on_cluster

            yield from map_on_cluster(self.scheduler, job, items)
            return
        if threads:
            pool = ThreadPoolExecutor(self.count)
            try:
                yield from pool.map(job, items)
            finally:  # an interrupted caller tells the jobs to stop only after this
                pool.shutdown(wait=False, cancel_futures=True)
            return
        import joblib
        from joblib.externals.loky.process_executor import TerminatedWorkerError

        calls = (joblib.delayed(job)(item) for item in items)
        try:
            yield from joblib.Parallel(self.jobs or -1, backend="loky", return_as="generator")(calls)
        except TerminatedWorkerError:
            message = "a worker process was killed, most likely because memory ran out"
            raise NoAnswerError(message, "run fewer at once, with --jobs 1") from None
