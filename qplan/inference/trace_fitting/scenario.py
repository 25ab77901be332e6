"""The whole scenario, folded until it is short enough to read and within the limits of a network."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qplan.core.arrays import Array
from qplan.core.errors import LimitError
from qplan.core.fields.display import counted
from qplan.core.fields.names import Names
from qplan.inference.fitting.laws import Fields, rounded
from qplan.inference.trace_fitting.flows import OTHER, RARE, TracedFlow, distinct_names, flows_of
from qplan.inference.trace_fitting.representative import representative
from qplan.inference.trace_fitting.stations import Capacity, Unloaded
from qplan.inference.trace_fitting.steps import StepWriter
from qplan.inference.trace_fitting.structure import Site, Structure
from qplan.io.traces.names import short_names
from qplan.io.traces.reader import Traces
from qplan.io.traces.stations import NOWHERE
from qplan.models.network.building import MAX_FLOWS, MAX_NESTING, MAX_STATIONS, MAX_STEPS

_SHORT = 50  # calls, which take about two screens
_DEEPEST = 0.01  # the share of a flow's traces that may be passed over for being too deep


class _Folding(NamedTuple):
    rare: float  # the share of the requests below which a flow is folded
    minor: float  # the share of a flow's time below which a call is
    finds_patterns: bool  # groups and choices, each of which is a further level of steps


_FOR_READING = (_Folding(RARE, 0.02, True), _Folding(RARE, 0.1, True), _Folding(0.05, 0.1, True))
_FOR_THE_LIMITS = (_Folding(0.05, math.inf, False), _Folding(math.inf, math.inf, False))


@dataclass(frozen=True)
class Draft:
    flows: list[TracedFlow]
    fields: list[Fields]  # of each flow
    too_deep: int  # traces that were passed over

    def all_steps(self) -> Iterator[tuple[Fields, int]]:
        """Each with its level."""
        return (each for flow in self.fields for each in _with_levels(flow["steps"], 1))

    @property
    def calls(self) -> int:
        return sum("at" in step for step, _ in self.all_steps())

    @property
    def stations(self) -> set[str]:
        return {step["at"] for step, _ in self.all_steps() if "at" in step}

    @property
    def obstacle(self) -> str:
        levels = [level for _, level in self.all_steps()]
        counts = {
            "flows": (len(self.flows), MAX_FLOWS),
            "steps": (len(levels), MAX_STEPS),
            "levels of steps": (max(levels), MAX_NESTING),
        }
        past = (
            f"{count:,} {what}, past the limit of {most:,}"
            for what, (count, most) in counts.items()
            if count > most
        )
        return next(past, "")


def _with_levels(steps: list[Fields], level: int) -> Iterator[tuple[Fields, int]]:
    for step in steps:
        yield step, level
        yield from _with_levels(
            step.get("steps") or step.get("parallel") or step.get("choice") or [], level + 1
        )


def require_few_stations(traces: Traces) -> None:
    if (count := len(traces.visits)) > MAX_STATIONS:
        raise _too_large(f"{count:,} stations, past the limit of {MAX_STATIONS}")


def _too_large(what: str) -> LimitError:
    return LimitError(
        f"even folded, these traces need {what}", "choose some of their root operations with --where"
    )


class Drafter:
    """`is_typical` marks the requests whose times are to give the laws."""

    def __init__(self, traces: Traces, unloaded: Unloaded, is_typical: Array, duration: float) -> None:
        self._traces, self._unloaded, self._is_typical, self._duration = (
            traces,
            unloaded,
            is_typical,
            duration,
        )
        depth = np.zeros(len(traces.calls.caller), dtype=np.int64)
        for level, rows in enumerate(traces.calls.levels, 1):
            depth[traces.calls.request[rows]] = level
        self._depth = depth[traces.requests.rows]

    def draft(self) -> Draft:
        """The least folded one that is short; or else the shortest; or else the first within the limits."""
        long_ones = []
        for folding in _FOR_READING:
            if not (draft := self._folded(folding, skips_deep=False)).obstacle:
                if draft.calls <= _SHORT:
                    return draft
                long_ones.append(draft)
        if long_ones:
            return min(long_ones, key=lambda each: each.calls)
        for folding in (_FOR_READING[-1], *_FOR_THE_LIMITS):
            if not (draft := self._folded(folding, skips_deep=True)).obstacle:
                return draft
        raise _too_large(draft.obstacle)

    def _folded(self, folding: _Folding, skips_deep: bool) -> Draft:
        traces, calls = self._traces, self._traces.calls
        names = Names(each.name for each in calls.services)
        flows = flows_of(traces, names, folding.rare)
        structure = Structure(calls, self._unloaded, folding.minor, folding.finds_patterns)
        roots, too_deep = [], 0
        for flow in flows:
            requests = representative(traces, flow.requests, self._is_typical)
            depths = self._depth[requests]
            if (usual := int(np.quantile(depths, 1 - _DEEPEST, method="higher"))) > MAX_NESTING:
                raise _too_large(f"{counted(usual, 'level')} of calls, past the limit of {MAX_NESTING}")
            deepest = usual if skips_deep else MAX_NESTING
            too_deep += int((depths > deepest).sum())
            roots.append(structure.of_flow(traces.requests.rows[requests[depths <= deepest]]))
        self._name_the_calls(flows, roots, names)
        return Draft(
            flows, [self._fields(flow, root) for flow, root in zip(flows, roots, strict=True)], too_deep
        )

    def _name_the_calls(self, flows: list[TracedFlow], roots: list[Site], names: Names) -> None:
        calls, sites, choices = self._traces.calls, [], []
        for flow, root in zip(flows, roots, strict=True):
            for site in (each for each in root.all_sites() if each is not root and each.station != NOWHERE):
                station = calls.services[site.station].name
                own = [] if site.operation == OTHER else short_names(calls.operations[site.operation])
                name = f"{station}_{own[0] if own and own[0] != station else 'call'}"
                sites.append(site)
                choices.append([name, f"{flow.name}_{name}"])
        for site, name in zip(sites, distinct_names(choices, names), strict=True):
            site.name = name

    def _fields(self, flow: TracedFlow, root: Site) -> Fields:
        writer, rate = (
            StepWriter(self._traces.calls, root),
            self._traces.weights[flow.requests].sum() / self._duration,
        )
        correlation = {"correlation": writer.correlation} if writer.correlation else {}
        arrivals = {"type": "poisson", "rate": as_rate(rate)}
        return {"name": flow.name, "arrivals": arrivals, **correlation, "steps": writer.steps()}


def as_rate(rate: float) -> str:
    return f"{rounded(rate):g}/s"


def station_fields(capacity: Capacity) -> dict[str, Any]:
    fields: dict[str, Any] = {"name": capacity.service.name}
    if manifest := capacity.options.manifest:
        fields["manifest"] = str(manifest)
    if capacity.replicas != (capacity.options.replicas or 1):
        fields["replicas"] = capacity.replicas
    if capacity.workers:
        fields["tokens"] = capacity.workers
    if math.isfinite(cores := capacity.planned_cores):
        fields |= {"servers": round(cores), "discipline": "sharing"}
    return fields
