"""Simulates the whole horizon many times over. One event is one customer.

With T times in the series, one replication has these tallies:

    paths    how many paths it ran
    sums     5 × T: sums over the paths, in the rows `_BUSY` to `_PRODUCT`
    series   T × bins: how often each number was busy
    horizon  2 × bins: how often each number was busy, and had been served, at the horizon
    joint    busy × served: how often each pair was seen at the horizon
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from qplan.core.arrays import Array, Floats, Integers
from qplan.core.errors import LimitError
from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import CountLaw
from qplan.core.metrics.over_time import extreme_of
from qplan.core.metrics.solution import Series, statistic
from qplan.models.infinite_server.metrics import METRICS, column_name, joint_order
from qplan.models.infinite_server.simulation.paths import ARRIVALS, DEPARTURES, StreamPaths, StreamPlan
from qplan.models.infinite_server.system import System
from qplan.processes.arrivals import MarkovStream, ScheduledStream
from qplan.simulation.blind_spots import BlindSpot, Slots, clumps_of
from qplan.simulation.simulator import Replication, RestartingSimulator, SimulatedSolution
from qplan.simulation.statistics import Sample, Tallies, between

MAX_SIMULATED_JOINT = 500  # of either count

_SUM_ROWS = (_BUSY, _BUSY_SQUARED, _SERVED, _SERVED_SQUARED, _PRODUCT) = range(5)
_HORIZON_ROWS = (_BUSY_BINS, _SERVED_BINS) = range(2)

_PATH_EVENTS = 500  # what starting a path costs
_FEWEST_PATHS = 16  # in a replication, so that rare bursts are seen; fewer if each is long
_LONG_RUN = 1 << 21  # events; a replication this long may have fewer paths
_CELLS_AT_ONCE = 1 << 16  # paths × times that are tallied together
_HORIZON_BITS = 15  # at the horizon, counts below 2^15 have a bin each
_SERIES_CELLS_BITS = 17  # the resolution falls as the series grows, to keep memory bounded
_INFINITE_VARIANCE = Estimate.infinite("`batch` has a zeta law with an exponent of 3 or less")


def _bins(counts: Integers, bits: int) -> Integers:
    """Counts below 2^bits have a bin each. Larger ones keep their leading bits."""
    dropped = np.maximum(np.frexp(counts)[1] - bits, 0).astype(np.int64)
    return np.asarray((counts >> dropped) + (dropped << (bits - 1)))


def _first_in(index: float, bits: int) -> float:
    """The least count in the bin with this index."""
    dropped = max(index // 2 ** (bits - 1) - 1, 0)
    return float((index - dropped * 2 ** (bits - 1)) * 2**dropped) if np.isfinite(index) else index


def _counted(table: Floats, rows: Array, columns: Array) -> Floats:
    """The table with one more observation in each of these cells, grown to hold them."""
    grow = [
        max(0, int(np.max(at, initial=0)) + 1 - size)
        for at, size in zip((rows, columns), table.shape, strict=True)
    ]
    table = np.pad(table, [(0, grow[0]), (0, grow[1])])
    np.add.at(table, (rows, columns), 1)
    return table


class TransientSimulator(RestartingSimulator):
    def __init__(self, system: System) -> None:
        self._system = system
        self._plans = [StreamPlan(stream, system) for stream in system.arrivals.streams]
        self._points = len(system.times)
        self._bits = int(np.clip(_SERIES_CELLS_BITS - self._points.bit_length(), 3, 10))
        self._path_events = sum(plan.events + _PATH_EVENTS for plan in self._plans) + self._points

    @property
    def shortest(self) -> float:
        return max(self._path_events, min(_FEWEST_PATHS * self._path_events, _LONG_RUN))

    def replicate(self, replication: Replication) -> Tallies:
        streams = [StreamPaths(plan, replication, f"stream {i}") for i, plan in enumerate(self._plans)]
        paths = max(1, int(replication.events // self._path_events))
        sums = np.zeros((len(_SUM_ROWS), self._points))
        tables: dict[str, Floats] = {name: np.zeros((1, 1)) for name in ("series", "horizon", "joint")}
        at_once = 1 + _CELLS_AT_ONCE // self._points
        for done in range(0, paths, at_once):
            moves = np.zeros((min(at_once, paths - done), 2, self._points + 1), dtype=np.int64)
            for path in moves:
                for stream in streams:
                    stream.add_path(path)
            so_far = np.cumsum(moves[..., :-1], axis=2)
            came, left = so_far[:, ARRIVALS], so_far[:, DEPARTURES]
            busy, served = came - left, left - left[:, :1]
            sums += np.sum([busy, busy**2.0, served, served**2.0, busy * 1.0 * served], axis=1)
            last = np.column_stack([busy[:, -1], served[:, -1]])
            cells = {
                "series": (np.arange(self._points), _bins(busy, self._bits)),
                "horizon": (np.array(_HORIZON_ROWS), _bins(last, _HORIZON_BITS)),
                "joint": tuple(last[last.max(axis=1) < MAX_SIMULATED_JOINT].T),
            }
            tables = {name: _counted(table, *cells[name]) for name, table in tables.items()}
        return {"paths": paths, "sums": sums, **tables}

    def solution(self, sample: Sample) -> SimulatedSolution:
        return _SimulatedTransient(sample, self._system, self._bits)


class _Binned(CountLaw):
    """A count's moments from exact sums, and its percentiles from bins.

    `sums` has a row for each replication: the sum of the count, and that of its square. `heavy` says that the
    true variance is infinite.
    """

    def __init__(self, sample: Sample, sums: Floats, bins: Floats, bits: int, heavy: bool) -> None:
        self._sample, self._sums, self._bins, self._bits, self._heavy = sample, sums, bins, bits, heavy

    @cached_property
    def _of_bins(self) -> CountLaw:
        law = self._sample.count_law(self._bins)
        assert isinstance(law, CountLaw)
        return law

    def mean(self) -> Estimate:
        if not self._sums.any():
            return self._of_bins.mean()
        totals, _ = self._sums.T
        return self._sample.ratio(totals, self._sample["paths"])

    def std(self) -> Estimate:
        if not self._sums.any():
            return self._of_bins.std()
        if self._heavy:
            return _INFINITE_VARIANCE

        def deviation(paths: Floats, total: Floats, squares: Floats) -> Floats:
            return np.sqrt(np.maximum(_covariance(paths, total, total, squares), 0.0))

        return self._sample.estimate(deviation, self._sample["paths"], *self._sums.T)

    def percentile(self, share: float) -> Estimate:
        found = self._of_bins.percentile(share)
        low, high = _first_in(found.bounds[0], self._bits), _first_in(found.bounds[1] + 1, self._bits) - 1
        value = (_first_in(found.value, self._bits) + _first_in(found.value + 1, self._bits) - 1) // 2
        return Estimate(value, max(value - low, high - value), interval=(low, high), caveat=found.caveat)

    def probabilities(self) -> Floats:
        table = self._of_bins.probabilities()
        if len(table) > 2**self._bits:
            raise LimitError(f"a simulated law is listed only up to the limit of {2**self._bits:,}")
        return table


def _covariance(paths: Floats, first: Floats, second: Floats, products: Floats) -> Floats:
    return np.asarray((products - first * second / paths) / (paths - 1))


class _SimulatedTransient(SimulatedSolution):
    def __init__(self, sample: Sample, system: System, bits: int) -> None:
        super().__init__(sample)
        self._system, self._times, self._bits = system, system.times, bits
        self._heavy = _has_infinite_variance(system)
        last, bins = sample["sums"][..., -1], sample["horizon"]
        self.busy = _Binned(
            sample, last[:, [_BUSY, _BUSY_SQUARED]], bins[:, _BUSY_BINS], _HORIZON_BITS, self._heavy
        )
        self.served = _Binned(
            sample, last[:, [_SERVED, _SERVED_SQUARED]], bins[:, _SERVED_BINS], _HORIZON_BITS, self._heavy
        )

    @property
    def main(self) -> list[str]:
        """Leaves out a count that is tiny at the horizon, since its relative error would never be small."""
        totals = self.sample["sums"].sum(axis=0)
        ends = {"busy_mean": totals[_BUSY, -1], "served_mean": totals[_SERVED, -1]}
        peak = totals[_BUSY].max()
        return ["busy_mean_max", *(name for name, total in ends.items() if total > peak / 100)]

    @property
    def served_busy_covariance(self) -> Estimate:
        if self._heavy and self._system.service.variance:
            return _INFINITE_VARIANCE
        sums = self.sample["sums"][:, [_BUSY, _SERVED, _PRODUCT], -1]
        return self.sample.estimate(_covariance, self.sample["paths"], *sums.T, signed=True)

    def _column(self, metric: Metric) -> list[Estimate]:
        sums, bins = self.sample["sums"][:, [_BUSY, _BUSY_SQUARED]], self.sample["series"]
        laws = (
            _Binned(self.sample, sums[..., point], bins[:, point], self._bits, self._heavy)
            for point in range(len(self._times) - 1)
        )
        return [statistic(law, metric) for law in (*laws, self.busy)]

    @cached_property
    def blind_spots(self) -> list[BlindSpot]:
        system, horizon = self._system, float(self._times[-1])
        arrived = float(self.sample["sums"][:, [_BUSY, _SERVED], -1].sum())
        service = BlindSpot.of(
            "service", system.service, arrived, longest=math.inf if system.periodic else horizon
        )
        return [service, *clumps_of(system.arrivals, arrived, Slots())]

    def estimate(self, metric: Metric) -> Estimate:
        if metric.name == "peak_time" or (metric.extreme and metric.share):
            return self.measured(metric)
        return super().estimate(metric)

    def measured(self, metric: Metric) -> Estimate:
        if not metric.extreme:
            return super().measured(metric)
        column = self._column(metric)
        top = max(column, key=lambda each: each.value)
        if top.caveat:
            return top
        low, high = extreme_of([each for each in column if each.value or each is top], "max").bounds
        return between(top.value, low // 1 if metric.share else low, high)

    @property
    def peak_time(self) -> Estimate:
        """The time of the highest mean. The interval holds every time whose mean could be the highest."""
        means = self._column(METRICS.find("busy_mean"))
        top = int(np.argmax([mean.value for mean in means]))
        floor = extreme_of(means, "max").bounds[0]
        close = self._times[
            [mean is means[top] or (mean.value > 0 and mean.bounds[1] >= floor) for mean in means]
        ]
        return between(float(self._times[top]), float(close[0]), float(close[-1]))

    def series(self, metrics: list[Metric]) -> Series:
        totals = self.sample["sums"].sum(axis=0) / self.sample["paths"].sum()
        columns = {"time": self._times, "busy_mean": totals[_BUSY]}
        for metric in sorted(metrics, key=lambda metric: metric.share):
            is_shown = metric.law == "busy" and (metric.share or metric.extreme)
            if is_shown and column_name(metric) not in columns:
                columns[column_name(metric)] = np.array([each.value for each in self._column(metric)])
        return Series(columns | {"served_mean": totals[_SERVED]})

    def joint(self, first: str, second: str) -> Floats:
        table, paths = self.sample["joint"].sum(axis=0), self.sample["paths"].sum()
        if table.sum() < 0.99 * paths:
            message = f"a simulated joint law holds counts only up to the limit of {MAX_SIMULATED_JOINT}"
            raise LimitError(message, "shorten the horizon, or use served_busy_covariance")
        return np.asarray((table if joint_order(first, second) else table.T) / paths)


def _has_infinite_variance(system: System) -> bool:
    streams = system.arrivals.streams
    pieces = [*streams, *(piece for s in streams if isinstance(s, ScheduledStream) for piece in s.pieces)]
    bmaps = (piece.bmap for piece in pieces if isinstance(piece, MarkovStream))
    return any(batches.size.tail_index <= 2 for bmap in bmaps for batches in bmap.batches)
