"""Retries as a part of a flow chart."""

from __future__ import annotations

from collections.abc import Callable

from qplan.engine.layout import Layout
from qplan.engine.rules import NONE
from qplan.processes.retries import Retry


def with_retries(
    layout: Layout, retry: Retry, place: str, attempt: Callable[[int], int], given_up: int, part: int = NONE
) -> int:
    """The first step of a loop that counts its attempts in the task's rounds.

    `attempt` is given the step for a failure, and returns its own first step. The backoffs are this `part`.
    """
    pause = layout.back_off(
        layout.laws.add(retry.backoff, f"{place} backoff"),
        layout.end,
        f"{place} jitter",
        factor=retry.multiplier,
        limit=retry.max_backoff,
        jitters=retry.jitters,
        part=part,
    )
    again, budget = layout.again(pause), NONE if retry.budget is None else layout.budget()
    if retry.budget is not None:
        again = layout.spend(budget, again, given_up)
    again = layout.chance(retry.probability, f"{place} retry", again, given_up)
    first = attempt(layout.if_rounds_left(retry.attempts, again, given_up))
    layout.lead(pause, first)
    return first if retry.budget is None else layout.earn(budget, retry.budget, first)
