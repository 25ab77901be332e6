"""A client that sends on a timetable, whatever becomes of earlier requests."""

from __future__ import annotations

import asyncio
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from scripts.programs.validation.processes import HOST

MOST_REQUESTS = 100_000
LEAD = 1.0  # seconds, from the call to the start of the timetable

_LONGEST_WAIT = 30.0


@dataclass(frozen=True)
class Work:
    """A lognormal law, in seconds."""

    mean: float
    cv: float

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """One from each of `size` equally likely ranges, in random order, so that their mean is right."""
        sigma = math.sqrt(math.log1p(self.cv**2))
        return self.mean * np.exp(sigma * ndtri((rng.permutation(size) + 0.5) / size) - sigma**2 / 2)

    def as_law(self, overhead: float = 0.0) -> dict[str, Any]:
        """For a scenario, with a constant added."""
        return {
            "type": "lognormal",
            "mean": self.mean + overhead,
            "cv": self.cv * self.mean / (self.mean + overhead),
        }


@dataclass(frozen=True)
class Timetable:
    times: np.ndarray
    work: np.ndarray  # the sleep: request × attempt
    cpu: np.ndarray | None = None  # request × (before the sleep, after it)

    @classmethod
    def poisson(cls, rate: float, seconds: float, work: Work, seed: int, attempts: int = 1) -> Timetable:
        rng, count = np.random.default_rng(seed), min(round(rate * seconds), MOST_REQUESTS)
        return cls(
            np.sort(rng.uniform(0, count / rate, count)), work.draw(rng, count * attempts).reshape(count, -1)
        )

    def sped_up(self, scale: float) -> Timetable:
        return replace(self, times=self.times / scale)

    def busy_workers(self) -> float:
        """On average, if nothing slowed them down."""
        return float((self.work[:, 0].sum() + (0 if self.cpu is None else self.cpu.sum())) / self.times[-1])

    def query(self, request: int) -> str:
        return "" if self.cpu is None else "&before={:.6f}&after={:.6f}".format(*self.cpu[request])


async def _attempt(port: int, query: str) -> bool:
    reader, writer = await asyncio.open_connection(HOST, port)
    try:
        writer.write(f"GET /?{query} HTTP/1.0\r\nHost: {HOST}\r\n\r\n".encode())
        return (await reader.readline()).split()[1:2] == [b"200"]
    finally:
        writer.close()


async def _request(port: int, due: float, work: np.ndarray, timeout: float, query: str) -> float:
    await asyncio.sleep(due - time.time())
    began = time.time()
    for each in work:
        try:
            if await asyncio.wait_for(_attempt(port, f"work={each:.6f}{query}"), timeout):
                return time.time() - began
        except (TimeoutError, ConnectionError):
            continue
    return math.nan


def send(
    ports: Sequence[int],
    timetable: Timetable,
    timeout: float = _LONGEST_WAIT,
    slow: tuple[float, float, float] | None = None,
) -> np.ndarray:
    """The response times, by port and request, with NaN for a failure. `slow` is from, until and speed."""
    start = time.time() + LEAD
    query = f"&slow_from={start + slow[0]}&slow_until={start + slow[1]}&speed={slow[2]}" if slow else ""

    async def to_one(port: int, offset: float) -> list[float]:
        requests = []
        for row, due in enumerate(start + offset + timetable.times):
            await asyncio.sleep(due - time.time() - 0.01)
            request = _request(port, due, timetable.work[row], timeout, query + timetable.query(row))
            requests.append(asyncio.create_task(request))
        return await asyncio.gather(*requests)

    async def to_all() -> list[list[float]]:
        # Each port is a little behind the one before, so that their requests do not compete for a core.
        return await asyncio.gather(*(to_one(port, 0.037 * place) for place, port in enumerate(ports)))

    return np.array(asyncio.run(to_all()))


def overhead(port: int) -> float:
    """What the programs add to a request when nothing else is going on."""
    alone = Timetable(np.arange(100) * 0.03, np.full((100, 1), 0.005))
    return float(np.median(send([port], alone))) - 0.005
