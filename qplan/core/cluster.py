"""Running jobs on a Dask cluster, without waiting for ever on one that has no workers."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any, TypeVar

from qplan.core.errors import InputError, NoAnswerError, require_extra

require_extra("distributed", "cluster", "--scheduler")

from distributed import Client, KilledWorker  # noqa: E402

Item = TypeVar("Item")
Answer = TypeVar("Answer")

SECONDS_WITHOUT_WORKERS = 30.0  # enough for a worker to restart

_CONNECT_SECONDS = 10
_MOST_SENT_AHEAD = 1000


def map_on_cluster(address: str, job: Callable[[Item], Answer], items: Iterable[Item]) -> Iterator[Answer]:
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        pending: deque[Any] = deque()
        for item in items:
            pending.append(client.submit(_call, job, item, pure=False))
            if len(pending) >= _MOST_SENT_AHEAD:
                yield _answer(client, pending.popleft())
        while pending:
            yield _answer(client, pending.popleft())


def _call(job: Callable[[Item], Answer], item: Item) -> Answer:
    return job(item)


def _answer(client: Any, future: Any) -> Any:
    last_seen = time.monotonic()
    try:
        while time.monotonic() - last_seen < SECONDS_WITHOUT_WORKERS:
            with suppress(TimeoutError):
                # The short timeout is for the job alone: Dask cannot resume a fetch that was cut off.
                future.exception(timeout=1)
                return future.result(timeout=SECONDS_WITHOUT_WORKERS)
            if client.status == "running" and client.nthreads():
                last_seen = time.monotonic()
    except KilledWorker:
        raise NoAnswerError("one job killed several Dask workers in turn", "give them more memory") from None
    except (CancelledError, OSError):
        raise NoAnswerError("the connection to the Dask cluster was lost", "start it again") from None
    message = f"the Dask cluster has had no workers for {SECONDS_WITHOUT_WORKERS:g} s"
    raise NoAnswerError(message, "start some with `dask worker`, or leave out --scheduler")
