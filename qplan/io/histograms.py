"""A histogram's buckets from a file: a `/metrics` page, the answer to a query, or a table."""

from __future__ import annotations

import math
import re
import statistics
from collections import defaultdict
from itertools import chain
from pathlib import Path

from qplan.core.errors import InputError, quote, suggest
from qplan.core.fields.quantities import is_plain, parse_number, parse_time_unit
from qplan.core.fields.spec import Context, fold
from qplan.core.fields.types import NON_NEGATIVE, TIME, TIME_OR_ZERO
from qplan.core.result import Notice
from qplan.io.tables.exposition import Histogram, MetricSample, histograms_of, is_exposition, read_histograms
from qplan.io.tables.names import unit_in_name
from qplan.io.tables.prometheus import is_answer, read_answer, text_of
from qplan.io.tables.table import read_table

Counts = dict[float, float]  # for each upper bound, the number of values up to it
_Pairs = list[tuple[str, str]]  # bounds and counts, as written

# Bounds in seconds lie around 0.2 in the client libraries, and bounds in milliseconds around 100.
_MOST_FOR_SECONDS = 2.0
_NAME_OF_BOUNDS = re.compile(r"(?i)(?<![a-z])(le|bound|bucket|upper)(?![a-z])")
_NAME_OF_COUNTS = re.compile(r"(?i)(?<![a-z])(count|value|total)(?![a-z])")


def read_bound(text: object, context: Context) -> float:
    return math.inf if fold(text).lstrip("+.") in ("inf", "infinity") else TIME_OR_ZERO.read(text, context)


def read_buckets(path: Path, metric: str | None, unit: str | None, context: Context) -> Counts:
    """`metric` chooses among several histograms, and `unit` is that of plain bounds."""
    text = text_of(path)
    if is_exposition(text) or is_answer(text):
        histogram = _chosen(_histograms(text, path, context), metric)
        name, named_unit, series = histogram.name or "le", histogram.unit, list(histogram.series.values())
    else:
        name, pairs = _from_table(path)
        named_unit, series = unit_in_name(name), [pairs]
        if fold(name) != "le" and context.time_unit != "s":
            named_unit = named_unit or context.time_unit
    unit = unit or named_unit or _likely_unit(name, [bound for bound, _ in series[0]], context)
    return _summed(series, parse_time_unit(unit), context)


def _histograms(text: str, path: Path, context: Context) -> dict[str, Histogram]:
    if is_exposition(text):
        return read_histograms(text, str(path))
    answer = read_answer(text, str(path))
    if answer.is_range:
        hint = "save an instant query, such as sum by (le) (increase(NAME_bucket[1h]))"
        raise InputError(f"{path} is a range query, which has a histogram for each step", hint)
    context.notices += answer.notices
    return histograms_of(
        [
            MetricSample(each.metric, each.labels, value)
            for each in answer.series
            for value in each.values.values()
        ]
    )


def _chosen(histograms: dict[str, Histogram], metric: str | None) -> Histogram:
    names, wanted = list(histograms), (metric or "").removesuffix("_bucket")
    if not names:
        hint = "give a summary's quantiles as `type: percentiles`"
        raise InputError("the file has no histogram: no sample has the label `le`", hint)
    if wanted in names:
        return histograms[wanted]
    if wanted:
        raise InputError(f"the file has no histogram {quote(wanted)}", suggest(wanted, names), ("metric",))
    if len(names) > 1:
        hint = f"set `metric` to one of {', '.join(names[:20])}"
        raise InputError("the file has several histograms", hint, ("metric",))
    return histograms[names[0]]


def _from_table(path: Path) -> tuple[str, _Pairs]:
    """The name of the column of bounds, and the rows."""
    table = read_table(path)
    bounds = [name for name in table.columns if _NAME_OF_BOUNDS.search(name) or unit_in_name(name)]
    if len(table.columns) == 2:
        bounds = bounds if len(bounds) == 1 else table.columns[:1]
        counts = [name for name in table.columns if name not in bounds]
    else:
        counts = [name for name in table.columns if _NAME_OF_COUNTS.search(name)]
        bounds = [name for name in bounds if _NAME_OF_BOUNDS.search(name) and name not in counts]
    if len(bounds) != 1 or len(counts) != 1:
        message = f"which columns of {table.file} have the bounds and the counts?"
        raise InputError(message, "keep two columns: the upper bounds, and then the counts")
    # Both columns are parsed here as well, so that a fault names its line.
    table.column(bounds[0], lambda cell: read_bound(cell, Context()))
    table.numbers(counts[0], NON_NEGATIVE, Context())
    return bounds[0], list(zip(table.column(bounds[0], str), table.column(counts[0], str), strict=True))


def _likely_unit(name: str, bounds: list[str], context: Context) -> str:
    """Seconds, with a warning, if the plain bounds are as small as seconds usually are."""
    plain = [number for number in map(parse_number, filter(is_plain, bounds)) if number > 0]
    if not plain:
        return "s"
    problem = f"{quote(name)} does not give the unit of its bounds, {min(plain):g} to {max(plain):g}"
    if statistics.geometric_mean(plain) > _MOST_FOR_SECONDS:
        raise InputError(problem, "add `unit: ms`, or whichever unit they have")
    message = f"{problem}; they are taken as seconds: say so with `unit: s`, or give another `unit`"
    context.notices.append(Notice("plain-number", message))
    return "s"


def _summed(series: list[_Pairs], unit: str, context: Context) -> Counts:
    """The counts summed over a histogram's series, such as one for each route. Their bounds must agree."""
    listed: defaultdict[float, list[float]] = defaultdict(list)
    factor = TIME.parse(f"1{unit}", context.time_unit)
    for bound, count in chain(*series):
        listed[factor * read_bound(bound, Context(unit))].append(NON_NEGATIVE.read(count, context))
    repeats = set(map(len, listed.values()))
    if len(repeats) > 1 or min(repeats) < len(series):
        raise InputError("the histogram's series have different bounds", "keep one series")
    return {bound: sum(counts) for bound, counts in listed.items()}
