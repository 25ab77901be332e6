"""A result as blocks: the verdict first, then the evidence."""

from __future__ import annotations

import math

import numpy as np

from qplan.core.fields.display import show, show_number, shown
from qplan.core.result import Joint, Listing, Result, StateLaw, Status, TargetCheck, Verdict
from qplan.render.blocks import Block, Grid, Heading, Paragraph, Tone
from qplan.render.log_reading import reading_note
from qplan.render.series_table import evenly_spread, series_blocks
from qplan.render.words import say

VERDICT_TONES: dict[Verdict, Tone] = {Verdict.MET: "good", Verdict.MISSED: "bad", Verdict.UNDECIDED: "doubt"}

_STOPPED_BY = {
    "precision": "precision reached",
    "decision": "targets decided",
    "effort": "a finer --precision would narrow the intervals",
    "budget": "stopped by the budget",
    "breakdown": "stopped by the breakdown",
}
_OVERLOADED = "work arrives faster than it can be served, so delays grow without end"
_MOST_ROWS = 25
_MOST_JOINT_COLUMNS = 7


def title(result: Result) -> Heading:
    return Heading(f"{result.name} ({result.model})")


def verdict(result: Result) -> str:
    variants = result.variants
    if result.status is Status.UNSTABLE:
        name, unstable = next((name, each) for name, each in variants if each.status is Status.UNSTABLE)
        lead = f"Unstable under {name}" if name else "Unstable"
        return f"{lead}: {say(unstable.instability) if unstable.instability else _OVERLOADED}."
    checks = [(name, check) for name, each in variants for check in each.targets]
    if not checks:
        return ""
    if result.status is Status.OK and result.conditions:
        name, check = min(checks, key=lambda pair: _margin(pair[1]))
        return (
            f"Every target is met, under every condition. The nearest to its limit is {_under(name, check)}."
        )
    if result.status is Status.OK:
        return "The target is met." if len(checks) == 1 else "Every target is met."
    failing = Verdict.MISSED if result.status is Status.MISSED else Verdict.UNDECIDED
    listing = "; ".join(_under(name, check) for name, check in checks if check.verdict is failing)
    return f"Missed: {listing}." if failing is Verdict.MISSED else f"Undecided: {listing}."


def _on_implied(result: Result) -> str:
    unmet = [
        check.metric
        for _, each in result.variants
        for check in each.targets
        if check.implied and check.verdict is not Verdict.MET and each.status is not Status.UNSTABLE
    ]
    return f"A target of your own on {unmet[0]} takes the place of the implied one." if unmet else ""


def _under(condition: str, check: TargetCheck) -> str:
    return f"{check.wording} under {condition}" if condition else check.wording


def _margin(check: TargetCheck) -> float:
    return abs((check.value or 0.0) - check.limit) / (abs(check.limit) or 1e-300)


def result_blocks(result: Result, whole_series: bool = False) -> list[Block]:
    lead = [line for line in (verdict(result), _on_implied(result), *result.summary) if line]
    return [title(result), *([Paragraph(lead)] if lead else []), *evidence_blocks(result, whole_series)]


def evidence_blocks(result: Result, whole_series: bool = False) -> list[Block]:
    blocks = target_blocks(result)
    blocks += metric_blocks(result)
    return [*blocks, *law_blocks(result, whole_series), *method_blocks(result)]


def law_blocks(result: Result, whole_series: bool = False) -> list[Block]:
    blocks = series_blocks(result, whole_series)
    for name, law in (result.distributions or {}).items():
        blocks.append(_count_grid(name, law))
    for name, tail in (result.tails or {}).items():
        rows = [
            [shown(result, name, tail.times[i]), show_number(tail.survival[i])]
            for i in evenly_spread(len(tail.times), 11)
        ]
        blocks.append(Grid([name, "P(longer)"], rows, "rr"))
    blocks += _joint_blocks(result.joint) if result.joint else []
    blocks += _state_blocks(result.states) if result.states else []
    return blocks


def target_blocks(result: Result) -> list[Block]:
    rows: list[list[str]] = []
    tones: list[Tone] = []
    for name, each in result.variants:
        lead = [name or "as written"] if result.conditions else []
        rows += [
            [
                *lead,
                check.wording,
                each.bound_signs.get(check.metric, "") + shown(each, check.metric, check.value),
                check.verdict,
            ]
            for check in each.targets
        ]
        tones += [VERDICT_TONES[check.verdict] for check in each.targets]
        if lead and each.status is Status.UNSTABLE:
            rows.append([*lead, "stability", "", Verdict.MISSED])
            tones.append("bad")
    columns = ["Target", "Value", "Verdict"]
    if result.conditions:
        columns.insert(0, "Condition")
    return [Grid(columns, rows, "llrl"[-len(columns) :], tones)] if rows else []


def metric_blocks(result: Result, in_full: bool = False) -> list[Block]:
    """The listings, and then the metrics that those leave out or that a target needs the interval of.

    Unless `in_full`, only the few that decide a plan get a row each.
    """
    if "comparison" in result.details:
        return [_metric_grid(result, result.metrics)]
    covered = {name for listing in result.listings for name in listing.covers}
    covered -= {check.metric for check in result.targets if result.is_simulated}
    others = {name: value for name, value in result.metrics.items() if name not in covered}
    blocks: list[Block] = [_listing_grid(listing, result.time_unit) for listing in result.listings]
    leading = {name: value for name, value in others.items() if in_full or name not in result.minor_metrics}
    blocks += [_metric_grid(result, leading)] if leading else []
    minor = ", ".join(name for name in others if name not in leading)
    return blocks + ([Paragraph([f"--metric NAME or --json also gives: {minor}."], "faint")] if minor else [])


def _listing_grid(listing: Listing, time_unit: str) -> Grid:
    rows = [
        [
            name,
            *(
                "" if x is None else show(x, column.unit, time_unit, 3)
                for x, column in zip(row, listing.columns, strict=True)
            ),
        ]
        for name, row in listing.rows.items()
    ]
    return Grid(
        [listing.title, *(column.text for column in listing.columns)], rows, "l" + "r" * len(listing.columns)
    )


def _metric_grid(result: Result, metrics: dict[str, float | None]) -> Grid:
    signs = result.bound_signs
    if not result.is_simulated:
        rows = [
            [result.labels[name].text, signs.get(name, "") + shown(result, name, x), name]
            for name, x in metrics.items()
        ]
        return Grid(["", "Value", "Metric"], rows, "lrl")
    if comparison := result.details.get("comparison"):
        rows = [
            [
                name,
                shown(result, name, each.exact),
                shown(result, name, each.simulated),
                interval_text(result, name),
            ]
            for name, each in comparison.items()
        ]
        tones: list[Tone] = ["" if each.agrees else "bad" for each in comparison.values()]
        rows = [
            [f"{row[0]} (!)" if tone else row[0], *row[1:]] for row, tone in zip(rows, tones, strict=True)
        ]
        return Grid(["Metric", "Exact", "Simulated", "95% interval"], rows, "lrrr", tones)
    rows = [
        [name, signs.get(name, "") + shown(result, name, x), interval_text(result, name)]
        for name, x in metrics.items()
    ]
    return Grid(["Metric", "Value", "95% interval"], rows, "lrr")


def interval_text(result: Result, name: str) -> str:
    low, high = (result.intervals or {}).get(name, (None, None))
    ends = shown(result, name, low), shown(result, name, high)
    if high == math.inf:
        return f"{ends[0]} or more"
    is_rounding = low is None or high is None or high - low <= 1e-12 * abs(low)
    return "" if is_rounding else " to ".join(ends)


def method_blocks(result: Result) -> list[Block]:
    if result.method is None:
        return []
    text = f"Method: {result.method.name}"
    if run := result.details.get("simulation"):
        reached = _STOPPED_BY[run["stopped_by"]]
        text += (
            f", {run['events']:,} events in {run['replications']} replications, seed {run['seed']}; {reached}"
        )
    elif result.method.exact and result.method.relative_error:
        text += f"; exact, with a relative error of about {result.method.relative_error:.0e}"
    of_log = [reading_note(result.details["log"])] if "log" in result.details else []
    return [Paragraph([f"{text}."], "faint"), *of_log]


def _ranges(law: np.ndarray, most: int) -> list[tuple[int, int]]:
    """At most `most` runs of counts: even ones where nearly all the mass is, and one for each far end."""
    low, high = (0, len(law) - 1)
    if len(law) > most:
        low, high = np.searchsorted(np.cumsum(law), [1e-4 * law.sum(), (1 - 1e-4) * law.sum()]).tolist()
    step = 1 if len(law) <= most else -(-(high + 1 - low) // (most - 2))
    starts = sorted({0, *range(low, min(high + step + 1, len(law)), step)})
    return list(zip(starts, [*starts[1:], len(law)], strict=True))


def _range_text(start: int, stop: int) -> str:
    return str(start) if stop == start + 1 else f"{start}..{stop - 1}"


def _count_grid(name: str, probabilities: list[float]) -> Grid:
    law = np.array(probabilities)
    rows = [
        [_range_text(start, stop), show_number(law[start:stop].sum()), show_number(law[stop:].sum())]
        for start, stop in _ranges(law, _MOST_ROWS)
    ]
    return Grid([name, "Probability", "P(more)"], rows, "rrr")


def _joint_blocks(joint: Joint) -> list[Block]:
    table = np.array(joint.probabilities)
    down, across = _ranges(table.sum(axis=1), _MOST_ROWS), _ranges(table.sum(axis=0), _MOST_JOINT_COLUMNS)
    rows = [[_range_text(a, b), *(show_number(table[a:b, c:d].sum(), 3) for c, d in across)] for a, b in down]
    columns = [joint.axes[0], *(_range_text(*each) for each in across)]
    note = Paragraph([f"Joint law of {joint.axes[0]} (down) and {joint.axes[1]} (across):"])
    return [note, Grid(columns, rows, "r" * len(columns))]


def _state_blocks(law: StateLaw) -> list[Block]:
    likeliest = zip(law.states[:_MOST_ROWS], law.probabilities, strict=False)
    rows = [[*map(str, state), show_number(chance)] for state, chance in likeliest]
    note = f"The likeliest {len(rows)} of {len(law.states):,} states; --json and --format csv list them all:"
    return [Paragraph([note]), Grid([*law.axes, "Probability"], rows, "r" * (len(law.axes) + 1))]
