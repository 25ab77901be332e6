"""BMAP/G/1 through the unfinished work, in time linear in the number of phases if the rates are banded.

With x the law of the phase and Q its generator, let batches of kind j come at the rates D_j and bring work
whose transforms are e_j (tail) and f_j (excess). The row U(s), the transform of P(work > t, phase), obeys

    U(s) T(s) = r + s Σ f_j(s) x D_j,    T(s) = Q + s (I - Σ e_j(s) D_j),

where r is P(busy, phase) less the work that arrives into each phase, so r 1 = 0. T is singular at one point
for each phase in the right half-plane, and U must have no pole at any. So U integrates to zero round them,
which fixes r. Solving for r, and not for the idle probabilities, keeps all digits at light load.

With m phases, x, r and U(s) are rows of length m, and Q, D_j and T(s) are sparse m × m matrices. The
integral is a linear equation for r, which GMRES solves without forming its matrix (Saad and Schultz, "GMRES:
A Generalized Minimal Residual Algorithm for Solving Nonsymmetric Linear Systems", 1986). For the queue
itself, see Lucantoni, "New Results on the Single Server Queue with a Batch Markovian Arrival Process", 1991.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from qplan.core.arrays import EPSILON, Array, Floats
from qplan.core.errors import AccuracyError, FieldPath, NoExactMethodError, check_limits
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import CountLaw, CountWithMoments
from qplan.numerics.breaks import Breaks
from qplan.numerics.contour import Circle
from qplan.numerics.pencil import Pencil, Solver
from qplan.processes.durations import Duration
from qplan.queueing.batch_work import BatchWork
from qplan.queueing.delay import Delay
from qplan.queueing.solved import SolvedStation
from qplan.queueing.traffic import ALL, MarkedTraffic

MAX_FACTOR_FLOPS = 2.5e9  # phases × bandwidth²
MAX_BAND_ENTRIES = 500_000  # phases × bandwidth, for a narrow band

# The relative change between two rules at which to stop. The finer goal keeps high percentiles within 1e-8.
_GOAL, _GOAL_IF_CHEAP = 4e-9, 4e-11
_CHEAP = 300  # phases, up to which the finer goal is used
_MOST_NODES = 1500  # of a contour rule
_MOST_STORED = 1.5e9  # bytes in one set of factors
_WORTH_STORING = 1e8  # bytes, for a rule that may be solved only once
_KRYLOV_STEPS = 300  # the most steps of GMRES, which is never restarted


class _ContourRule:
    """A contour rule, with a solver for T at its nodes. Unless `is_factored`, each solve factors T anew."""

    def __init__(self, circle: Circle, solve: Solver, excesses: Array, is_factored: bool) -> None:
        self.circle, self.is_factored, self._solve = circle, is_factored, solve
        self.points, self._weights = circle.nodes()
        self._kernels = self.points[:, None] * excesses  # s f_j(s), by node and kind of batch
        self.rows = np.empty(0)  # U by node and phase, from the latest integral

    def integral(self, r: Floats, flows: Floats | None) -> Floats:
        self.rows = self._solve(r if flows is None else r + self._kernels @ flows)
        return np.asarray((self._weights @ self.rows).real)


def check_size(traffic: MarkedTraffic, blamed: FieldPath) -> None:
    order, band = traffic.order, traffic.bandwidth
    sizes = {
        "for phases × band": (order * min(band, 12), MAX_BAND_ENTRIES),
        "for phases × band²": (order * band**2, MAX_FACTOR_FLOPS),
    }
    subject = f"the queue has {order:,} phases in a band of {band:,}, which makes"
    check_limits(subject, sizes, "use fewer phases, or --method simulate", blamed)


class Workload(SolvedStation):
    """The traffic must be stable. `blamed` names the field that makes it large."""

    method = "workload transform"

    def __init__(self, traffic: MarkedTraffic, service: Duration, blamed: FieldPath) -> None:
        check_size(traffic, blamed)
        self._traffic, self._service = traffic, service
        self._law = traffic.chain.law
        self._work = [BatchWork.of(size, service) for _, size in traffic.batches]
        self._rates = np.array([rates.sum(axis=1) for rates, _ in traffic.batches])
        self._all_flows = np.array([self._law @ rates for rates, _ in traffic.batches])
        self._load = traffic.rate * service.mean
        matrices = [
            traffic.chain.generator,
            sparse.eye_array(traffic.order),
            *(d for d, _ in traffic.batches),
        ]
        self._pencil = Pencil(matrices)
        self._fastest = float((traffic.silent.sum(axis=1) + self._rates.sum(axis=0)).max())
        self._rounding = 10 * (traffic.chain.error + 4 * EPSILON) / (1 - self._load)
        self._known_tails: dict[bytes, Array] = {}
        self._circles: tuple[Circle, ...] = ()
        self._rough, self._best = self._solve()

    def _flows(self, r: Floats) -> Floats:
        """By kind and phase: the rate of the batches that add to the work. It may be affine in r."""
        return self._all_flows

    def _added_flows(self, r: Floats) -> Floats | None:
        """The part of `_flows` that is linear in r, or None if the flows do not depend on r."""
        return None

    def _moments(self, order: int) -> Floats:
        """E[work^order] / order! for each kind of batch."""
        return np.array([work.moment(order) / math.factorial(order) for work in self._work])

    def _at(self, s: Array) -> tuple[Array, Array, Array]:
        """At these points: the weights that make T, and each kind of batch's tail and excess transforms."""
        own = self._service.transforms(s)
        _, tails, excesses = np.array([work.transforms(own) for work in self._work]).transpose(1, 2, 0)
        return np.column_stack([np.ones_like(s), s, -s[:, None] * tails]), tails, excesses

    @property
    def _bytes_per_node(self) -> float:
        return 48 * self._traffic.order * min(self._pencil.bandwidth + 1, 50)

    def _rule(self, circle: Circle, *, is_coarse: bool = False) -> _ContourRule:
        weights, _, excesses = self._at(circle.nodes()[0])
        if is_coarse or circle.size * self._bytes_per_node <= _WORTH_STORING:
            return _ContourRule(circle, self._pencil.factor(weights), excesses, is_factored=True)
        return _ContourRule(circle, partial(self._pencil.solve_once, weights), excesses, is_factored=False)

    def _first_circle(self) -> Circle:
        by_phase = self._moments(1) @ self._rates
        second = self._moments(2) if self._service.tail_index > 2 else self._moments(1) ** 2
        drift = self._traffic.chain.deviation(self._load * self._law - self._moments(1) @ self._all_flows)
        variance = 2 * (second @ self._all_flows.sum(axis=1) + abs(drift @ by_phase))
        slowest = min(
            self._traffic.slowest / max(1.0, by_phase.max() - 1),
            2 * (1 - self._load) / variance,
            float((self._moments(1) / second).min()),
        )
        return Circle.spanning(slowest * (2 if self._service.order else 0.02), self._fastest)

    def _correction(self, rule: _ContourRule, residual: Floats, tolerance: float) -> Floats:
        """What to add to r to cancel a residual of the contour integral.

        A multiple of x in the residual comes from the pole at s = 0, and is ignored.
        """

        def apply(vector: Floats) -> Floats:
            image = -rule.integral(vector, self._added_flows(vector))
            return np.asarray(image + (vector.sum() - image.sum()) * self._law)

        size = len(residual)
        operator = LinearOperator((size, size), apply, dtype=float)
        side = residual - residual.sum() * self._law
        residuals: list[float] = [0.0]
        steps = min(size, _KRYLOV_STEPS)
        change, _ = gmres(
            operator,
            side,
            rtol=tolerance,
            restart=steps,
            maxiter=1,
            callback=residuals.append,
            callback_type="pr_norm",
        )
        if residuals[-1] > 0.1:
            raise AccuracyError(f"the workload equations did not converge in {steps} steps")
        return np.asarray(change - change.sum() * self._law)

    def _solve(self) -> tuple[Floats, Floats]:
        """r from one contour rule, and again from a finer one. Their difference is the error estimate.

        Only the residuals need a fine rule. The many steps of GMRES run on a coarse rule, which is replaced
        when a correction gains less than a digit.
        """
        best: Floats = np.zeros(self._traffic.order)
        if len(best) == 1:
            return best, best
        circle = self._first_circle()
        coarse = rule = self._rule(circle, is_coarse=True)
        best = self._correction(coarse, coarse.integral(best, self._flows(best)), 1e-6)
        circle = replace(circle, size=math.ceil(1.3 * circle.size))
        most = min(_MOST_NODES, _MOST_STORED / self._bytes_per_node)
        goal = _GOAL_IF_CHEAP if self._service.order and len(best) <= _CHEAP else _GOAL
        changes = [1.0]
        while True:
            # A service law that is not phase-type may have a singularity at the origin itself.
            circle = circle.finer() if self._service.order else circle.finer(deeper=8)
            before, rule = rule, self._rule(circle)
            tolerance = 3e-2 if changes[-1] < 2500 * goal else 1e-4
            rough = best
            best = rough + self._correction(coarse, rule.integral(rough, self._flows(rough)), tolerance)
            changes.append(self._change(rough, best))
            stalled = len(changes) > 3 and changes[-2] < 2 * changes[-1] < 1e-6
            if changes[-1] < goal or stalled or 1.5 * circle.size > most:
                self._remember_nodes(best, before, rule)
                return rough, best
            if changes[-1] > changes[-2] / 10:
                coarse = rule if rule.is_factored else self._rule(circle, is_coarse=True)

    def _remember_nodes(self, r: Floats, *rules: _ContourRule) -> None:
        """Keep the tail transforms at these rules' nodes, where `Delay.overlap` can use them at little cost.

        A rule that is not factored is not solved again. Its values are from before the last correction of r,
        and that correction is within the stated error.
        """
        for rule in rules:
            if rule.is_factored:
                rule.integral(r, self._flows(r))
            self._known_tails[rule.points.tobytes()] = self._seen(rule.points, rule.rows, r)
            self._circles += (rule.circle,)

    def _change(self, rough: Floats, best: Floats) -> float:
        change = float(np.abs(best - rough).sum()) / float(self._work_moments(best, 0).sum())
        if self._service.tail_index <= 2:
            return change
        rates = self._traffic.rates_of(ALL)
        before, after = (self._work_moments(r, 1) @ rates for r in (rough, best))
        return max(change, abs(float(before / after) - 1))

    def _work_moments(self, r: Floats, order: int) -> Floats:
        """E[work^order, phase] / order!, from the series of the equation at s = 0."""
        flows = self._flows(r)
        by_phase, totals = self._moments(1) @ self._rates, flows.sum(axis=1)

        def settle(side: Floats, balance: float) -> Floats:
            part = self._traffic.chain.deviation(side)
            return np.asarray(part + (balance + part @ by_phase) / (1 - self._load) * self._law)

        if order == 0:
            return np.asarray(r + self._moments(1) @ flows)
        first = settle(r, float(self._moments(2) @ totals))
        if order == 1:
            return first
        arriving = sum(
            w * (first @ d) for w, (d, _) in zip(self._moments(1), self._traffic.batches, strict=True)
        )
        balance = first @ (self._moments(2) @ self._rates) + self._moments(3) @ totals
        return settle(first - arriving - self._moments(2) @ flows, float(balance))

    @cached_property
    def _seen_by(self) -> dict[str, Floats]:
        """For each mark and kind of batch: the rate by phase, over the mark's whole rate."""
        sizes = np.array([[size.mean] for _, size in self._traffic.batches])
        rows = {mark: rates[None, :] for mark, rates in self._traffic.marks.items()}
        rows[ALL] = self._rates * sizes
        return {mark: rates / total for mark, rates in rows.items() if (total := (rates @ self._law).sum())}

    def _seen(self, s: Array, rows: Array, r: Floats) -> Array:
        """U(s) times each row of `_seen_by`, as points × rows. `rows` holds U(s), as points × phases."""
        _, tails, excesses = self._at(s)
        columns = np.vstack(list(self._seen_by.values())).T
        # At small s, T is nearly singular along x. The equation summed over the phases gives that part of U.
        spare = rows.sum(axis=1) - (tails * (rows @ self._rates.T)).sum(axis=1)
        missing = (excesses @ self._flows(r).sum(axis=1) - spare) / (1 - tails @ (self._rates @ self._law))
        return np.asarray(rows @ columns + missing[:, None] * (self._law @ columns))

    def _tails(self, s: Array) -> Array:
        """`_seen` at these points, cached because the tables of related delays ask for the same ones."""
        if (key := s.tobytes()) not in self._known_tails:
            weights, _, excesses = self._at(s)
            sides = self._best + (s[:, None] * excesses) @ self._flows(self._best)
            self._known_tails[key] = self._seen(s, self._pencil.solve_once(weights, sides), self._best)
        return self._known_tails[key]

    def _seen_moment(self, rates: Floats, order: int) -> Estimate:
        if order and self._service.tail_index <= order + 1:
            return Estimate.infinite(f"the service time has an infinite moment of order {order + 1}")
        rough, best = (
            math.factorial(order) * self._work_moments(r, order) for r in (self._rough, self._best)
        )
        error = 2 * abs((best - rough) @ rates) + (order + 1) * self._rounding * np.abs(best) @ rates
        return Estimate(float(best @ rates), float(error))

    def _wait(self, mark: str) -> Delay:
        """The work found on arrival, plus that of those ahead in the same batch."""
        marks = list(self._seen_by)
        offset = sum(len(self._seen_by[other]) for other in marks[: marks.index(mark)])
        kinds = [
            (rates, float(rates @ self._law), w)
            for rates, w in zip(self._seen_by[mark], self._work, strict=False)
        ]

        @cache
        def moment(order: int) -> Estimate:
            total = Estimate(0.0)
            for rates, share, work in kinds:
                found = self._seen_moment(rates, order)
                if order == 0:
                    total += found * work.first_share + share * (1 - work.first_share)
                elif not found.exists or work.first_share == 1:
                    total += found
                else:
                    across = self._seen_moment(rates, 1) * (2 * work.ahead_moment(1)) if order == 2 else 0.0
                    total += found + across + share * work.ahead_moment(order)
            return total

        def tail(s: Array) -> Array:
            found = self._tails(s)[:, offset:]
            if self._traffic.single:
                return np.asarray(found[:, : len(kinds)].sum(axis=1))
            own = self._service.transforms(s)
            total = np.zeros_like(s)
            for j, (_, share, work) in enumerate(kinds):
                ahead = work.ahead(own)
                total += found[:, j] * ahead.plain + share * ahead.tail
            return total

        cost = 2 + self._traffic.order * (0.2 + self._pencil.bandwidth / 30) + len(self._service.kinks) / 30
        if not self._service.order:
            cost += 30
        return Delay(
            moment(0).clipped(0, 1),
            moment,
            tail,
            error=2 * self._change(self._rough, self._best) + self._rounding,
            cost=cost,
            fastest=self._fastest,
            circles=self._circles,
            breaks=cache(partial(self._breaks, kinds)) if len(self._service.kinks) else None,
        )

    def _breaks(self, kinds: list[tuple[Floats, float, BatchWork]]) -> Breaks:
        """The jumps and bends of P(wait > t).

        With y the law of P(idle, phase), the density of the work is Σ y D_j P(work of a batch > t) - y Q,
        plus a continuous part.
        """
        idle, total = self._law - self._work_moments(self._best, 0), Breaks.at(0.0)
        for rates, share, work in kinds:
            slope = float(idle @ self._traffic.chain.generator @ rates)
            found = Breaks.at(0.0, self._seen_moment(rates, 0).value - share, slope)
            for (arriving, _), brought in zip(self._traffic.batches, self._work, strict=True):
                unfinished = brought.breaks.whole + Breaks.at(0.0, -1.0)
                found += unfinished.integrated() * float(idle @ arriving @ rates)
            total += found.delayed_by(work.breaks.ahead) + Breaks.at(0.0, share)
        return total

    @property
    def idle(self) -> Estimate:
        return Estimate.within(1 - self._load, self._rounding)

    @property
    def present(self) -> CountLaw:
        def whole_law() -> CountLaw:
            hint = "use phase-type service, such as erlang or hyperexponential"
            raise NoExactMethodError(
                "only the mean number of requests is exact for this law", hint, ("service",)
            )

        return CountWithMoments(
            whole_law, lambda: self.wait().then(self._service).mean() * self._traffic.rate
        )
