"""A margin on a fitted scenario's speed, so that it never accepts a setting that the log's replay misses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qplan.core.result import Verdict
from qplan.inference.fitting.draft import Draft
from qplan.inference.fitting.effort import Effort
from qplan.inference.fitting.reference import Reference
from qplan.inference.fitting.situations import Situation
from qplan.processes.recording import Recording
from qplan.scenario.targets import Target
from qplan.simulation.replay.plain import PlainReplay, PlainSessionReplay

_SLOWEST = 0.7  # a draft that needs a lower speed is a poor fit, and gets a warning instead

_SEED = 300  # one that neither tuning nor checking uses
_STEP = 0.01  # of the speed


def with_margin(
    draft: Draft, reference: Reference, targets: Sequence[Target], effort: Effort
) -> Draft | None:
    """The draft, slowed until it misses the targets just past the replay's choice, as the replay does.

    Just past means with one server fewer, or one token more. None if even the slowest speed does not miss.
    """
    own, chosen = reference.own, reference.chosen
    failing = []
    if chosen.get("servers", 1) > 1:
        failing.append(replace(own, servers=chosen["servers"] - 1))
    if "tokens" in chosen:
        failing.append(replace(own, tokens=chosen["tokens"] + 1))
    if not failing:
        return draft
    sample = draft.sample(effort.long, seed=_SEED)
    for speed in np.arange(1, _SLOWEST - _STEP / 2, -_STEP).round(2).tolist():
        # The sample is a little off by chance, so the draft must miss even at one step faster.
        if all(_misses_a_target(sample, each, speed + _STEP, targets) for each in failing):
            return replace(draft, speed=speed)
    return None


def _misses_a_target(
    sample: Recording, situation: Situation, speed: float, targets: Sequence[Target]
) -> bool:
    kind = PlainSessionReplay if sample.sessions else PlainReplay
    replay = kind(replace(sample, service=sample.service / speed), situation.servers, situation.tokens)
    verdicts = (target.check(replay.estimate(target.metric)).verdict for target in targets)
    return replay.utilization.value >= 1 or Verdict.MISSED in verdicts
