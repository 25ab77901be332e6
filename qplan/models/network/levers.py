"""Which way each setting moves each metric. No order in a network is proved, so all are assumed."""

from __future__ import annotations

from dataclasses import replace

from qplan.models.levers import Lever, Tunable
from qplan.models.network.demand import OfferedWork
from qplan.models.network.fields import StationSpec
from qplan.models.network.system import Node, System
from qplan.processes.autoscale import TOTALS

_DELAYS = ("sojourn_mean", "sojourn_p*", "elapsed_mean", "elapsed_p*")
_CPU_TARGETS = (0.3, 0.9)  # the usual range
# A finer choice would fit the noise of the runs, and not the system.
_TARGET_GRAIN, _CORES_GRAIN = 0.05, 0.05
_OF_A_LINE = (
    "wait_mean",
    "wait_p*",
    "loss",
    "abandonment",
    "occupancy",
    "token_occupancy",
    "wasted",
    "throttled",
)


def levers_of(demand: OfferedWork, stations: list[str]) -> dict[str, Lever]:
    """`stations` has the names of the stations, in the order of the file."""
    system = demand.system
    owners = ["", *(f"{name}." for name, part in system.by_name.items() if not isinstance(part, Node))]
    bad = (
        "utilization",
        *(owner + name for owner in owners for name in (*_DELAYS, "failure", "attempts_mean")),
    )
    good = tuple(owner + name for owner in owners for name in ("service_level", "throughput"))
    shown = ("utilization", "sojourn_mean", *(("failure",) if system.can_fail else ()))
    traffic = Lever("", "most", rises=(*bad, *(f"*.{name}" for name in (*_OF_A_LINE, *_DELAYS))), shown=shown)
    traffic = replace(traffic, falls=("*service_level",))
    if not system.can_fail and not any(node.serving.slowdowns for node in system.nodes):
        traffic = replace(
            traffic, rises=(*traffic.rises, "*throughput", "*.cpu", "*.requests_mean", "*.requests_p*")
        )
    if any(slowdown.can_speed_up for node in system.nodes for slowdown in node.serving.slowdowns):
        traffic = traffic.without_order()
    one_flow = traffic if len(system.flows) == 1 else replace(traffic, unordered=("*throughput", "sojourn*"))
    levers = {
        "scale": traffic,
        "flows.*.arrivals.scale": one_flow,
        "flows.*.arrivals.rate": one_flow,
        "flows.*.users": replace(one_flow, noun="user"),
        "flows.*.limit": Lever("", "least", can_hurt=True, start=1, shown=shown),
    }
    for position, name in enumerate(stations):
        node = system.by_name[name]
        assert isinstance(node, Node)
        own = tuple(f"{name}.{metric}" for metric in (*_OF_A_LINE, *_DELAYS))
        helps = Lever("", "least", falls=(*bad, *own), rises=good, shown=shown)
        fields = _of_node(demand, node, helps)
        if node.reports_replicas:
            fields |= _of_autoscaler(node, fields["replicas"], fields["cpu_limit"])
        levers |= {f"stations.{position}.{field}": lever for field, lever in fields.items()}
    return levers


def _of_autoscaler(node: Node, replicas: Lever, cpu_limit: Lever) -> dict[str, Lever]:
    """Each of its settings acts through the number of replicas."""
    more = replace(replicas, noun="", start=None, shown=(f"{node.name}.replicas_mean", *replicas.shown[1:]))
    fewer = more.reversed()
    return {
        "cpu_limit": replace(cpu_limit, grain=_CORES_GRAIN),
        "replicas": more,
        "autoscale.min": more,
        "autoscale.max": more,
        "autoscale.cpu": replace(fewer, grain=_TARGET_GRAIN),
        **{f"autoscale.{name}": fewer for name in TOTALS},
        "startup": fewer,
        # A `cpu` target is a share of it.
        "cpu_request": replace(fewer, wants="least", grain=_CORES_GRAIN),
    }


def tunable(spec: StationSpec) -> Tunable:
    own, path = spec.autoscale, f"stations.{spec.name}"
    assert own
    ranges: dict[str, tuple[float, float]] = {"min": (min(own.min, 1), max(own.max - 1, own.min))}
    if own.cpu:
        ranges["cpu"] = (min(_CPU_TARGETS[0], own.cpu), max(_CPU_TARGETS[1], own.cpu))
    else:
        ranges |= {name: (target / 4, target * 2) for name, target in own.totals.items()}
    price = f"`{path}.replicas`" + (f" * `{path}.cpu_request`" if spec.cpu_request else "")
    return Tunable(
        spec.name,
        f"{path}.autoscale",
        {f"{path}.autoscale.{name}": ends for name, ends in ranges.items()},
        price,
    )


def _of_node(demand: OfferedWork, node: Node, helps: Lever) -> dict[str, Lever]:
    system = demand.system
    # More capacity here sends more requests on, to slow each other down or wait past their timeouts.
    mixed = replace(helps.without_order(), can_hurt=True)
    inside = system.nodes_inside(node)
    crowds_others = any(other.serving.slowdowns and not _is_part_of(other, node) for other in inside)
    has_pools = any(other.has_tokens and _is_part_of(other, node) for other in (node, *inside))
    loads = [load.value for load in demand.loads() if _is_part_of(load.node, node)]
    # More servers spend the quota of a CPU limit sooner.
    more_servers_can_hurt = node.serving.more_servers_can_hurt or (
        node.has_cpu_limit and not node.serving.sharing
    )
    helps_but_throttles = replace(helps, unordered=(f"{node.name}.throttled",))
    return {
        "replicas": replace(
            mixed if crowds_others and has_pools else helps,
            noun=f"{node.name} replica",
            start=node.replicas * max(loads, default=0.0),
        ),
        "servers": replace(
            mixed if more_servers_can_hurt or (crowds_others and not has_pools) else helps_but_throttles,
            noun=f"{node.name} server",
            start=demand.work(node),
        ),
        "tokens": replace(
            mixed if _tokens_can_hurt(system, node) else helps,
            noun=f"{node.name} token",
            start=demand.holders(node),
        ),
        "cpu_limit": replace(
            mixed if crowds_others and not has_pools else helps,
            can_hurt=False,
            unordered=(f"{node.name}.occupancy",),
            shown=(*helps.shown, f"{node.name}.throttled"),
        ),
        "waiting_room": replace(mixed, noun=f"{node.name} waiting place", start=1),
        "speed": replace(mixed, can_hurt=False) if crowds_others and not has_pools else helps,
    }


def _is_part_of(node: Node | None, whole: Node) -> bool:
    return node is not None and (node is whole or _is_part_of(node.owner, whole))


def _tokens_can_hurt(system: System, node: Node) -> bool:
    crowded = [
        other for other in (node, *system.nodes_inside(node)) if other.is_contended or other.has_tokens
    ]
    if crowded == [node] and not node.is_contended:
        return False
    has_priorities = len({flow.priority for flow in system.flows}) > 1
    are_steady = all(other.serving.is_steady and not other.has_cpu_limit for other in crowded)
    return system.can_fail or has_priorities or not are_steady
