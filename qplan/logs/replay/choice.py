"""The best in a range of tokens or servers.

Every value is replayed, since one admitted session more or less can move a percentile either way.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from itertools import groupby

from qplan.errors import LimitError
from qplan.fields.display import counted, show
from qplan.logs.replay.answer import Replayer
from qplan.parallel import Progress
from qplan.planning.plan import Evaluated, Plan
from qplan.result import Label, Notice, Result, Status, Unit, Verdict

MAX_REPLAYS = 10_000


def most_tokens(replayer: Replayer, servers: int, choices: range, progress: Progress | None) -> Plan:
    peak = replayer.traffic.peak_sessions  # more tokens than this change nothing
    distinct = range(choices[0], max(min(choices[-1], peak), choices[0]) + 1)
    shown = ("throughput", "session_loss", "utilization")
    tried = _try_each(distinct, lambda tokens: replayer.glance(servers, tokens, shown), progress)
    plan = _choose("tokens", tried, +1, lambda tokens: replayer.answer(servers, tokens))
    stable = [tokens for tokens, result in tried.items() if result.status is not Status.UNSTABLE]
    plan.details["stable_up_to"] = None if len(stable) == len(tried) else max(stable, default=0)
    if plan.optimum is None:
        return plan
    if plan.reported >= peak:
        plan.binding, plan.feasible[-1] = [], (plan.feasible[-1][0], None)
        plan.summary[:2] = [
            f"No limit is needed: the targets are met with all sessions let in, {peak} at most."
        ]
    else:
        rate, loss = (
            show(plan.metrics["throughput"], Unit.NUMBER),
            show(plan.metrics["session_loss"], Unit.SHARE),
        )
        plan.summary[0] = (
            f"{plan.summary[0][:-1]}: {rate} requests/s, and {loss} of sessions are turned away."
        )
    return plan


def fewest_servers(replayer: Replayer, choices: range, tokens: int | None, progress: Progress | None) -> Plan:
    shown = ("utilization", "wait_mean")
    tried = _try_each(choices, lambda servers: replayer.glance(servers, tokens, shown), progress)
    plan = _choose("servers", tried, -1, lambda servers: replayer.answer(servers, tokens))
    if plan.optimum == {"servers": 1}:
        plan.binding = []
        del plan.summary[1]
    return plan


def _try_each(values: range, replay: Callable[[int], Result], progress: Progress | None) -> dict[int, Result]:
    if len(values) > MAX_REPLAYS:
        raise LimitError(
            f"the range takes {len(values):,} replays, past the limit of {MAX_REPLAYS:,}", "narrow it"
        )
    tried = {}
    for value in values:
        tried[value] = replay(value)
        if progress:
            progress(len(tried), len(values))
    return tried


def _obstacles(result: Result) -> list[str]:
    missed = [check.target for check in result.targets if check.verdict is not Verdict.MET]
    return ["stability", *missed] if result.status is Status.UNSTABLE else missed


def _shortfall(result: Result) -> tuple[bool, float]:
    missed = [
        (check.value or 0.0, check.limit) for check in result.targets if check.verdict is not Verdict.MET
    ]
    worst = max(
        (abs(value - limit) / (max(abs(value), abs(limit)) or 1) for value, limit in missed), default=0.0
    )
    return result.status is Status.UNSTABLE, worst


def _choose(setting: str, tried: dict[int, Result], step: int, answer: Callable[[int], Result]) -> Plan:
    """Values get better along `step`. The summary starts with the choice, then what limits it."""
    runs = [list(run) for met, run in groupby(tried, lambda value: tried[value].status is Status.OK) if met]
    if runs:
        chosen = runs[-1][-1] if step > 0 else runs[0][0]
        binding = _obstacles(tried[chosen + step]) if chosen + step in tried else ["range"]
        effect = {"stability": "overload the servers", "range": "lie outside the range, and may do too"}.get(
            binding[0], f"miss {'; '.join(binding)}"
        )
        noun = setting.removesuffix("s")
        lead = [f"Use {counted(chosen, noun)}.", f"{counted(chosen + step, noun)} would {effect}."]
    else:
        chosen = min(tried, key=lambda value: _shortfall(tried[value]))
        binding = _obstacles(tried[chosen])
        lead = [f"No number of {setting} in the range meets the targets; {chosen} comes closest."]
    result = answer(chosen)
    plan = Plan(
        **{field.name: getattr(result, field.name) for field in fields(result)},
        setting=setting,
        optimum={setting: chosen} if runs else None,
        feasible=[(run[0], run[-1]) for run in runs],
        binding=binding,
        search="exhaustive",
        evaluated=[
            Evaluated({setting: n}, each.status, each.metrics, _obstacles(each)) for n, each in tried.items()
        ],
        reported=chosen,
        setting_label=Label(setting, Unit.COUNT),
        shown=list(tried[chosen].metrics),
    )
    plan.status = result.status if runs else Status.INFEASIBLE
    plan.summary[:0] = lead
    if len(runs) > 1:
        stretches = ", ".join(f"{run[0]}..{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
        message = (
            f"the targets are met at {stretches} {setting} and missed in between, so the choice owes"
            " something to this log's luck"
        )
        plan.warnings.append(Notice("uneven", message))
    return plan
