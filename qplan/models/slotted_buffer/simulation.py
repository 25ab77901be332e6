"""Simulates the buffer slot by slot. One event is one slot."""

from __future__ import annotations

import math
from collections import defaultdict
from functools import cached_property, partial

import numpy as np

from qplan.core.arrays import Array, Floats, Integers
from qplan.core.compiled import compiled
from qplan.core.errors import LimitError
from qplan.core.findings import Finding
from qplan.core.findings.paper_models import RareHugeSessions
from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.models.slotted_buffer.exact.solution import BufferSolution
from qplan.models.slotted_buffer.system import SessionType, System
from qplan.processes.counts import Count
from qplan.simulation.blind_spots import BlindSpot, Draws, Slots
from qplan.simulation.simulator import Replication, RestartingSimulator, SimulatedSolution
from qplan.simulation.statistics import Sample, Tallies
from qplan.simulation.window import WARM_UP

MAX_SIMULATED_CONTENT = 2_000_000

_CHUNK = 1 << 15  # slots that are drawn at once
_RELAXATIONS = 40  # the shortest run is this many times as long as the buffer takes to settle
_DRAWS_PER_PLACE = 16  # a chunk may draw this many times `MAX_SIMULATED_CONTENT` counts of packets
# A heavy tail has no time scale, so the warm-up is planned for counts up to this.
_LONGEST_REMEMBERED = 10_000


@compiled
def _drain(
    rng: np.random.Generator,
    thresholds: Floats,
    success: Floats,
    arrivals: Integers,
    state: int,
    content: int,
) -> tuple[Integers, int, int]:
    """The content in each slot, the line's last state, and the number of slots in which it could send."""
    contents = np.empty(len(arrivals), dtype=np.int64)
    chances = 0
    for slot in range(len(arrivals)):
        if rng.random() < success[state]:
            chances += 1
            content = max(content - 1, 0)
        if len(success) > 1:
            pick, row, state = rng.random(), state, 0
            while state < len(success) - 1 and thresholds[row, state] <= pick:
                state += 1
        content += arrivals[slot]
        contents[slot] = content
    return contents, state, chances


class _Sessions:
    """The sessions of one type."""

    def __init__(self, each: SessionType, rng: np.random.Generator) -> None:
        self._type, self._rng = each, rng
        self._left = np.empty(0, dtype=np.int64)  # slots, for each session that is active

    def send(self, slots: int) -> tuple[Integers, float]:
        """The packets sent in each of the next slots, and the expected packets pending, summed over them."""
        starts = self._type.starts.sample(self._rng, slots)
        _check_size(starts.max())
        new = np.repeat(np.arange(slots), starts)
        first = np.concatenate([np.zeros_like(self._left), new])
        left = np.concatenate([self._left, self._type.length.sample(self._rng, len(new))])
        spent = np.minimum(left, slots - first)
        self._left = (left - spent)[left > spent]
        changes = np.bincount(first, minlength=slots + 1) - np.bincount(first + spent, minlength=slots + 1)
        active = np.cumsum(changes[:slots])
        _check_size(active.sum() // _DRAWS_PER_PLACE)
        sent = np.cumsum(np.append(0, self._type.packets.sample(self._rng, int(active.sum()))))
        pending = float(spent @ (left - (spent + 1) / 2)) * self._type.packets.mean
        return np.diff(sent[np.cumsum(active)], prepend=0), pending


def _check_size(packets: int) -> None:
    if packets > MAX_SIMULATED_CONTENT:
        message = f"the simulated buffer passed the limit of {MAX_SIMULATED_CONTENT:,} packets"
        raise LimitError(message, "the exact method has no such limit")


def _mean_square(count: Count) -> float:
    """E count². If that is infinite, the count is capped at `_LONGEST_REMEMBERED`."""
    if count.tail_index > 2:
        return count.variance + count.mean**2
    return float(count.survival(_LONGEST_REMEMBERED) @ (2 * np.arange(_LONGEST_REMEMBERED) + 1))


class BufferSimulator(RestartingSimulator):
    def __init__(self, system: System) -> None:
        self._system = system

    @property
    def shortest(self) -> float:
        """In slots, from the time that the content takes to settle as a random walk with drift."""
        line, types = self._system.line, self._system.types
        if not self._system.stable:
            return 1
        spread = 2 * (line.stationary * line.success) @ line.deviation @ line.success + line.capacity
        spread += sum(
            _mean_square(each.starts) * _mean_square(each.length) * _mean_square(each.packets)
            for each in types
        )
        spread -= 2 * line.stationary @ line.success**2 - line.capacity**2
        longest = max(_mean_square(each.length) / each.length.mean for each in types)
        return _RELAXATIONS * (max(float(spread), 0.0) / self._system.spare**2 + longest)

    def replicate(self, replication: Replication) -> Tallies:
        if not self._system.stable:
            return {}
        line, rng = self._system.line, replication.rng("line")
        types = [_Sessions(each, replication.rng(f"type {i}")) for i, each in enumerate(self._system.types)]
        thresholds = np.cumsum(line.transitions, axis=1)
        state, content = int(rng.choice(line.states, p=line.stationary)), 0
        sums: defaultdict[str, float] = defaultdict(float)
        seen: Array = np.zeros(1)
        warm_up = int(WARM_UP * replication.events)
        for length, counted in ((warm_up, False), (replication.events - warm_up, True)):
            for done in range(0, length, _CHUNK):
                replication.checkpoint()
                packets, pending = zip(*(t.send(min(_CHUNK, length - done)) for t in types), strict=True)
                arrivals = np.sum(packets, axis=0)
                contents, state, chances = _drain(rng, thresholds, line.success, arrivals, state, content)
                content = int(contents[-1])
                if counted:
                    _check_size(contents.max())
                    more = np.bincount(contents, minlength=len(seen))
                    seen = more + np.pad(seen, (0, len(more) - len(seen)))
                    sums["packets"] += arrivals.sum()
                    sums["chances"] += chances
                    sums["pending"] += sum(pending)
        return {**sums, "seen": seen}

    def solution(self, sample: Sample) -> SimulatedSolution:
        return (
            _SimulatedBuffer(sample, self._system)
            if self._system.stable
            else _Overloaded(sample, self._system)
        )


class _Overloaded(SimulatedSolution):
    """The stability test says all that there is to say, so nothing is simulated."""

    def __init__(self, sample: Sample, system: System) -> None:
        super().__init__(sample)
        self._known = BufferSolution(system)

    @property
    def stable(self) -> bool:
        return False

    @property
    def main(self) -> list[str]:
        return []

    def scalar(self, name: str) -> Estimate:
        return self._known.scalar(name)


class _SimulatedBuffer(SimulatedSolution):
    def __init__(self, sample: Sample, system: System) -> None:
        super().__init__(sample)
        self._system = system
        seen, packets = sample["seen"], sample["packets"]
        self._slots = seen.sum(axis=1)
        time = self._slots * system.slot_length
        held = seen @ np.arange(seen.shape[1])
        self.buffer = sample.count_law(seen, self._trials(held.sum() / seen.sum()))
        self.utilization = sample.ratio(packets, sample["chances"])
        self.arrival_rate = sample.ratio(packets, time)
        self.line_capacity = sample.ratio(sample["chances"], time)
        self.empty_probability = sample.share(seen[:, 0], self._slots)
        self.delay_mean = sample.ratio(held * system.slot_length, packets)
        self.pending_mean = sample.ratio(sample["pending"], self._slots)

    def _trials(self, content: float) -> Floats:
        """The independent trials in each replication: one for each time that this content could drain."""
        return np.asarray(self._slots / max(1.0, content / self._system.spare))

    @property
    def overflow(self) -> Estimate:
        full = self._system.threshold + 1
        return self.sample.share(self.sample["seen"][:, full:].sum(axis=1), self._slots, self._trials(full))

    @property
    def main(self) -> list[str]:
        return ["empty_probability" if self._system.why_infinite(order=1) else "buffer_mean"]

    def measured(self, metric: Metric) -> Estimate:
        """Any run gives a finite average, even of something whose mean is infinite."""
        reasons = {
            "buffer_mean": self._system.why_infinite(order=1),
            "delay_mean": self._system.why_infinite(order=1),
            "buffer_std": self._system.why_infinite(order=1) or self._system.why_infinite(order=2),
            "pending_mean": self._system.why_infinite(order=1, fields=("length",)),
        }
        reason = reasons.get(metric.name)
        return Estimate.infinite(reason) if reason else super().measured(metric)

    @cached_property
    def blind_spots(self) -> list[BlindSpot]:
        slots = float(self._slots.sum())
        # Only their share of each moment counts, since a long session fills the buffer slowly if at all.
        spot = partial(BlindSpot, slots=Slots(1, min(self.utilization.value, 0.999), math.inf), unit=0.0)
        kinds = [(kind, slots * kind.starts.mean) for kind in self._system.types]
        return [
            *(spot((Draws("starts", kind.starts, slots),)) for kind, _ in kinds),
            spot(tuple(Draws("length", kind.length, sessions) for kind, sessions in kinds)),
            spot(
                tuple(Draws("packets", kind.packets, sessions * kind.length.mean) for kind, sessions in kinds)
            ),
        ]

    def caveats(self) -> list[Finding]:
        reason = self._system.why_infinite(order=2)
        return [RareHugeSessions(reason)] if reason else []
