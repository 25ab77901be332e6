"""Which way each setting moves each metric.

A shared limit makes groups compete: more servers in one can raise the loss of another. With unequal widths,
even a higher limit or less traffic can raise a narrow group's loss, by letting a wide customer in. A peaked
factor above 2 makes a fuller group finish less. No direction is declared in those cases.
"""

from __future__ import annotations

import math
from dataclasses import replace

from qplan.models.levers import Lever, when
from qplan.models.server_groups.system import OVERFLOW, RANDOM_FREE, System, sources_of

_SHOWN = ("loss", "busy_mean")
_BUSY = ("busy_mean", "busy_p*")


def levers_of(pool: System, markovian: bool) -> dict[str, Lever]:
    """The directions are theorems for plain groups with their own Poisson arrivals, and else assumed."""
    load = _load(pool)
    levers = {
        "scale": load,
        "arrivals.scale": load,
        "arrivals.rate": load,
        "shared_limit": _shared_limit(pool),
    }
    for index in range(len(pool.groups)):
        own_load = _own_load(pool, index)
        levers[f"groups.{index}.servers"] = _servers(pool, index)
        levers |= {
            f"groups.{index}.{path}": own_load for path in ("arrivals.scale", "arrivals.rate", "service.mean")
        }
        levers[f"groups.{index}.service.rate"] = replace(
            own_load, wants="least", rises=own_load.falls, falls=own_load.rises
        )
    steady = not (pool.routed or pool.table) and _all_sources_endless(pool)
    plain = _is_orderly(pool) and all(group.peaked_factor == 1 for group in pool.groups)
    if markovian and steady and (plain or len(pool.groups) == 1):
        return {path: replace(lever, proved=lever.rises + lever.falls) for path, lever in levers.items()}
    return levers


def _congestion(name: str) -> tuple[str, ...]:
    return f"{name}.loss", f"{name}.time_congestion"


def _busy(name: str) -> tuple[str, ...]:
    return f"{name}.busy_mean", f"{name}.busy_p*"


def _all_sources_endless(pool: System) -> bool:
    return all(math.isinf(sources_of(group.arrivals)) for group in pool.groups)


def _is_orderly(pool: System) -> bool:
    alike = math.isinf(pool.shared_limit) or len(set(pool.widths)) == 1
    return alike and not pool.table and all(group.peaked_factor <= 2 for group in pool.groups)


def _untouched(pool: System, index: int) -> tuple[str, ...]:
    """The metrics of the groups that never feel what happens in this one."""
    if pool.table or math.isfinite(pool.shared_limit) or sources_of(pool.routed) < math.inf:
        return ()
    if pool.routing == RANDOM_FREE:
        return ()
    others = pool.groups[:index] if pool.routing == OVERFLOW else pool.groups
    return tuple(f"{group.name}.*" for group in others if group is not pool.groups[index])


def _load(pool: System) -> Lever:
    rises: tuple[str, ...] = ()
    apart = len(pool.groups) == 1 or not (math.isfinite(pool.shared_limit) or pool.routed or pool.table)
    if apart or _is_orderly(pool):
        rises = ("loss", *_congestion("*"), *_BUSY, "utilization")
        rises += when(not (pool.routed or pool.table), "offered_traffic")
        rises += when(apart or math.isinf(pool.shared_limit), *_busy("*"))
        rises += when(_is_orderly(pool) and apart, "throughput")
    elif not pool.table and all(group.peaked_factor <= 2 for group in pool.groups):
        widest = [group.name for group in pool.groups if group.width == pool.widths.max() and not pool.routed]
        rises = ("loss", *(metric for name in widest for metric in _congestion(name)))
    return Lever("", "most", rises, when(not pool.table, "idle_probability"), shown=_SHOWN)


def _own_load(pool: System, index: int) -> Lever:
    name, rises = pool.groups[index].name, tuple[str, ...]()
    if not pool.routed and not pool.table:
        rises = _busy(name) + when(_is_orderly(pool), *_congestion(name), "utilization")
        rises += when(len(pool.groups) == 1, "loss", *_BUSY, *_congestion(name))
    return Lever("", "most", rises, flat=_untouched(pool, index), shown=(f"{name}.loss", *_SHOWN))


def _servers(pool: System, index: int) -> Lever:
    group, alone = pool.groups[index], math.isinf(pool.shared_limit) or len(pool.groups) == 1
    rises: tuple[str, ...] = ()
    falls: tuple[str, ...] = ()
    if pool.routed:
        # An extra server that slows its group down can draw customers away from faster ones.
        helps = alone and all(each.peaked_factor <= 1 for each in pool.groups)
        falls = when(helps, "loss") + when(helps and pool.routing == OVERFLOW, *_congestion(group.name))
        rises = when(helps and _all_sources_endless(pool), "throughput")
        rises += when(alone and pool.routing == OVERFLOW, *_busy(group.name))
    elif not pool.table:
        helps = group.peaked_factor <= 2 and (alone or _is_orderly(pool))
        falls = when(helps, *_congestion(group.name)) + when(helps and alone, "loss") + ("idle_probability",)
        rises = _busy(group.name) + when(alone, *_BUSY) + when(helps and alone, "throughput")
    high = pool.shared_limit // group.width if math.isfinite(pool.shared_limit) else math.inf
    high = math.inf if pool.routing == RANDOM_FREE else min(high, sources_of(group.arrivals) + 1)
    start = max(1, round(min(group.arrivals.rate * group.holding, high, 1e6))) if group.arrivals else None
    return Lever(
        f"{group.name} server",
        "least",
        rises,
        falls,
        _untouched(pool, index),
        start=start,
        saturates_at=high if math.isfinite(high) else None,
        # An overflow chain grows with every server, so a search must not wander where they are never used.
        enough=f"{group.name}.time_congestion <= 1e-15" if pool.routing == OVERFLOW else None,
        shown=(f"{group.name}.loss", *_SHOWN),
        collapses=group.peaked_factor > 2 and math.isinf(high),
    )


def _shared_limit(pool: System) -> Lever:
    # Routed customers who are let in may land on a slow server, and hold their place for long.
    orderly = _is_orderly(pool) and len(set(pool.widths)) == 1 and not pool.routed
    # With finite sources, the groups' shares of all attempts move too.
    steady_mix = _all_sources_endless(pool)
    most = float(pool.widths @ pool.servers)
    return Lever(
        "shared place",
        "least",
        when(orderly, *_BUSY, *_busy("*"), "throughput"),
        when(orderly, "*.loss", "*.time_congestion", "idle_probability")
        + when(orderly and steady_mix, "loss"),
        low=int(pool.widths.max()),
        saturates_at=most if math.isfinite(most) else None,
        shown=_SHOWN,
    )
