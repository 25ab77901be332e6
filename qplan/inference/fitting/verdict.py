"""How far a fit can be trusted, in sentences."""

from __future__ import annotations

from collections.abc import Iterator

from qplan.core.fields.display import counted, show
from qplan.core.result import Unit
from qplan.inference.fitting.outcome import Fit, Holdout
from qplan.inference.fitting.reference import Reference

_SAME_LOAD = 1.2  # a change of load between the halves is mentioned only beyond this factor


def _as_text(error: float) -> str:
    return f"{error:.0%}" if error < 2 else f"a factor of {1 + error:.0f}"


def verdict(fit: Fit, reference: Reference, tolerance: float, by_chance: str | None) -> Iterator[str]:
    """`by_chance` names a steady candidate that the log could have come from."""
    yield (
        f"Fitted: {fit.candidate}. Its waits differ from the replay's by {_as_text(fit.median_error)}"
        f" in the median, and by up to {_as_text(fit.worst_error)}."
    )
    is_close = fit.worst_error <= tolerance
    if reference.own_load >= 1:
        yield (
            f"No steady-state model describes this log on {counted(reference.servers, 'server')}: its load is"
            f" {show(reference.own_load, Unit.SHARE, digits=3)}. The scenario is unstable as it stands, and"
            " was fitted at lower loads."
        )
    elif not fit.steady_state:
        rest = "The scenario repeats the log's own pattern of load as a cycle."
        rest = rest if is_close else "Nor does the scenario: confirm any decision with `qplan replay`."
        yield f"No steady-state model describes this log to within {tolerance:.0%}. {rest}"
    elif by_chance and (by_chance != fit.candidate or not is_close):
        yield (
            f"The log is too short to settle its waits: it could have come by chance from steady traffic"
            f" ({by_chance}). A longer log would tell."
        )
    if reference.chosen:
        needs = " or ".join(
            counted(count, "server") if setting == "servers" else f"at most {counted(count, 'token')}"
            for setting, count in reference.chosen.items()
        )
        margin = f" Its `speed` is {fit.speed}, so that the scenario is no more hopeful." * (fit.speed < 1)
        yield f"For your targets, the replay needs {needs}.{margin}"
    if fit.holdout:
        yield _forecast(fit.holdout)


def _forecast(held: Holdout) -> str:
    text = (
        f"Fitted to the first half alone, it missed the second half's waits at equal load by"
        f" {_as_text(held.median_error)} in the median"
        f" (a replay of the first half, by {_as_text(held.replay_error)})."
        " Other days may differ as much."
    )
    if 1 / _SAME_LOAD < held.load_change < _SAME_LOAD:
        return text
    return f"{text} On top of that, the second half had {held.load_change:.2g} times the load."
