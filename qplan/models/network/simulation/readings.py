"""What the reader must know of each station and flow of a network; and where a flow's time goes."""

from __future__ import annotations

import math

import numpy as np

from qplan.models.network.demand import Call, plain_time
from qplan.models.network.simulation.chart import Chart
from qplan.models.network.solution import Scaling, TimeSpent
from qplan.models.network.system import Flow, Node, Step
from qplan.simulation.autoscaling.record import CAUSES
from qplan.simulation.memory import biased_mean
from qplan.simulation.readings import FlowFacts, Pool, Readings, StationFacts
from qplan.simulation.statistics import Sample

SLOWEST = 0.01  # the share of requests whose time is broken down as the slowest


def station_facts(chart: Chart, node: Node) -> StationFacts:
    serving, visits, services = node.serving, chart.demand.visits(node), chart.demand.services(node)
    room = 0.0 if serving.sharing or node.tokens <= serving.servers else serving.waiting_room
    servers = Pool(
        chart.servers[node], serving.servers, min(room, _senders(services)), serving.patience, node.copies
    )
    gate = None
    if node in chart.gates:
        most_waiting = min(node.token_room, _senders(visits))
        gate = Pool(chart.gates[node], node.tokens, most_waiting, node.token_patience, node.copies)
    most_present = min(node.token_room, serving.capacity, *(call.step.limit for call in visits))
    lengths = [biased_mean(law) if (law := call.step.service) else plain_time(call.step) for call in visits]
    return StationFacts(
        node.name,
        servers,
        gate,
        [f"{node.name} sojourn"] if visits else [],
        can_wait=serving.can_wait or bool(node.has_tokens and node.token_room) or node.holds_visits_back,
        can_refuse=math.isfinite(most_present) or node.can_vanish,
        can_give_up=bool(node.token_patience or serving.patience)
        or any(call.expires for call in visits + services),
        can_waste=any(call.is_timed for call in services),
        rare_wait=max(lengths, default=0.0),
        rules=chart.layout.stations[chart.servers[node]],
        hour=chart.demand.system.hour,
    )


def scaling_of(chart: Chart, sample: Sample, node: Node) -> Scaling:
    readings, door = Readings(sample), chart.stations_of(node)[0]
    time = float(readings.time.sum())
    shares = readings.total("held_back", door).sum(axis=0) / time
    swings, lows, highs = sample["swings"][:, door].sum(axis=0).tolist()
    shortages = {cause: share for cause, share in zip(CAUSES, shares.tolist(), strict=True) if share}
    return Scaling(shortages, swings / time, lows / (swings or 1), highs / (swings or 1))


def _senders(calls: list[Call]) -> float:
    """A bound on how many of these calls are made at once."""
    return max((min(call.step.limit, call.most_senders) for call in calls), default=0.0)


def flow_facts(chart: Chart, flow: Flow) -> FlowFacts:
    retry = flow.request.retry
    return FlowFacts(
        chart.demand.system.flows.index(flow),
        f"{flow.name} sojourn",
        can_fail=flow.request.can_fail and not (retry and retry.is_endless),
        retries=retry is not None,
        has_deadline=flow.answer_within is not None,
    )


class StepReadings:
    def __init__(self, sample: Sample, step: Step) -> None:
        self.sojourn = sample.timer_law([f"{step.name} sojourn"])
        self.elapsed = sample.timer_law([f"{step.name} elapsed"])


def time_spent(chart: Chart, sample: Sample, flow: Flow) -> list[TimeSpent]:
    """Where the time of a flow goes, on average and for its slowest requests.

    Requests are tallied in bands of response time. The slowest are the top bands, and as much of the next
    band as makes up their share.
    """
    flows, parts = list(chart.parts), chart.parts[flow]
    first = sum(len(chart.parts[other]) + 1 for other in flows[: flows.index(flow)])
    bands = sample.total(sample["time_spent"])[::-1, first : first + len(parts) + 1]
    counts, sums = bands[:, 0], bands[:, 1:]
    if not counts.any():
        return []
    slower = np.cumsum(counts) - counts
    taken = np.clip((SLOWEST * counts.sum() - slower) / np.maximum(counts, 1e-100), 0, 1)
    means, slowest = sums.sum(axis=0) / counts.sum(), taken @ sums / (taken @ counts)
    rows = zip(parts, means.tolist(), slowest.tolist(), strict=True)
    return [TimeSpent(*row) for row in rows if row[1] > 1e-9 * means.sum()]
