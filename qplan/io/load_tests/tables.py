"""A load test as a table: a row for each step, with its users or its offered rate, and what was measured."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from qplan.core.errors import InputError, quote
from qplan.core.fields.quantities import in_full, is_plain, parse_cores, parse_number
from qplan.core.fields.spec import Context
from qplan.core.fields.types import POSITIVE, RATE, TIME
from qplan.core.result import Unit
from qplan.io.load_tests.locust import is_locust_history, locust_test
from qplan.io.load_tests.steps import MEAN, USER_WORDS, LoadStep, LoadTest, Reading
from qplan.io.tables.names import NO_VALUE, rate_unit_in_name, statistic_in, with_unit
from qplan.io.tables.table import Table, read_table
from qplan.io.tables.workbook import split_sheet

MAX_STEPS = 50

_LARGEST_TABLE = 5_000_000  # bytes; a larger file is a log, unless it is named as Locust names its history
# By role, in the order in which they claim a column
_WORDS = {
    "cpu": ("cpu",),
    "failed": ("failure", "failures", "failed", "fail", "fails", "error", "errors"),
    "users": (*USER_WORDS, "vu", "user"),
    "offered": ("offered", "target", "arrival", "arrivals", "requested"),
    "throughput": ("throughput", "achieved", "actual", "served", "rps", "qps", "tps"),
    "rate": ("rate", "load"),
}


def as_table_of_steps(path: str) -> Table | None:
    """None if the file is something else, such as a log."""
    file = split_sheet(path)[0]
    if not os.path.isfile(file) or (os.path.getsize(file) > _LARGEST_TABLE and "_history" not in file):
        return None
    with suppress(InputError):
        table = read_table(path)
        roles, has_times = _roles(table), any(statistic_in(name) is not None for name in table.columns)
        has_a_load = any(roles.get(role) for role in ("users", "offered", "throughput", "rate"))
        is_measured = has_times or roles.get("throughput") or (roles.get("rate") and len(roles) > 1)
        if is_locust_history(table) or (has_a_load and is_measured):
            return table
    return None


def _roles(table: Table) -> dict[str, list[str]]:
    roles: dict[str, list[str]] = {}
    for name in table.columns:
        words = set(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower()))
        role = next((role for role, own in _WORDS.items() if words & set(own)), None)
        if role is None and statistic_in(name) is None and rate_unit_in_name(name):
            role = "throughput"
        if role:
            roles.setdefault(role, []).append(name)
    return roles


def table_test(table: Table, cores: float) -> LoadTest:
    if is_locust_history(table):
        return locust_test(table)
    if len(table.rows) > MAX_STEPS:
        message = f"{table.file} has {len(table.rows):,} rows, and a test may have {MAX_STEPS} steps"
        raise InputError(message, "give one row for each load")
    names = _columns(table)

    def column(name: str | None, parse: Callable[[str, str], float]) -> list[float | None]:
        if name is None:
            return [None] * len(table.rows)
        return table.column(name, lambda cell: None if cell.lower() in NO_VALUE else parse(name, cell))

    timed = {
        name: share
        for name in table.columns
        if name not in names.values() and (share := statistic_in(name)) is not None
    }
    times = {share: column(name, partial(_time, table)) for name, share in timed.items()}
    if len(times) < len(timed):
        raise InputError(
            f"two columns of {table.file} give the same statistic", "keep the one of the whole request"
        )
    users = column(names.get("users"), lambda _, cell: POSITIVE.read(cell, Context()))
    offered, served = (column(names.get(role), _rate) for role in ("offered", "throughput"))
    cpu, failed = column(names.get("cpu"), partial(_cpu, cores)), column(names.get("failed"), _failed)
    steps = []
    for row, rate in enumerate(served):
        share = failed[row] or 0.0
        if rate and rate_unit_in_name(names.get("failed", "")):
            share = share / rate
        step = LoadStep(
            None if offered[row] else users[row],
            offered[row],
            Reading(rate * (1 - share)) if rate and share < 1 else None,
            {each: Reading(time) for each, own in times.items() if (time := own[row])},
            share,
            cpu[row],
        )
        _check(table, row, step, cores)
        steps.append(step)
    return LoadTest(os.path.basename(table.file), steps)


def _columns(table: Table) -> dict[str, str]:
    """By role. A plain rate is the throughput of users, or else what was offered."""
    roles = _roles(table)
    for role, own in roles.items():
        if len(own) > 1:
            what = {"failed": "failures", "cpu": "CPU use", "offered": "offered rate"}.get(role, role)
            raise InputError(f"{' and '.join(map(quote, own))} could each be the {what}", "keep one of them")
    names = {role: own[0] for role, own in roles.items()}
    if rate := names.pop("rate", None):
        is_throughput = "throughput" not in names and ("users" in names or "offered" in names)
        names.setdefault("throughput" if is_throughput else "offered", rate)
    if "users" not in names:
        names.setdefault("offered", names.get("throughput", ""))
    return names


def _rate(name: str, cell: str) -> float:
    per = rate_unit_in_name(name)
    return float(RATE.read(with_unit(in_full(cell), per and f"per {per}", Unit.RATE), Context()))


def _time(table: Table, name: str, cell: str) -> float:
    if is_plain(cell) and not table.unit_of(name):
        raise InputError(f"the unit of {quote(cell)} is not clear", f"name it in the header: `{name} (ms)`")
    return float(TIME.read(with_unit(cell, table.unit_of(name), Unit.TIME), Context()))


def _as_share(name: str, cell: str) -> float:
    is_in_percent = is_plain(cell) and re.search(r"(?i)%|pct|percent", name)
    return parse_number(f"{cell}%" if is_in_percent else cell)


def _cpu(cores: float, name: str, cell: str) -> float:
    share = (
        parse_cores(cell) / cores if "core" in name.lower() or cell.endswith("m") else _as_share(name, cell)
    )
    if share > 1 and is_plain(cell) and share == parse_number(cell):
        raise InputError(f"{quote(cell)} could be cores or per cent", f"name it in the header: `{name} (%)`")
    if not 0 <= share <= 1:
        hint = "give the share of all the logged cores: 150% of one core is 75% of two"
        raise InputError(f"a CPU use is from 0 to 100%, but this is {share:.0%}", hint)
    return share


def _failed(name: str, cell: str) -> float:
    if rate_unit_in_name(name):
        return max(parse_number(cell), 0.0)
    if not 0 <= (share := _as_share(name, cell)) < 1:
        raise InputError(
            f"{quote(cell)} is no share of the requests below 100%", "give failures as a share: 2%"
        )
    return share


def _check(table: Table, row: int, step: LoadStep, cores: float) -> None:
    if not (step.users or step.offered):
        raise table.fault(row, "this step has no users and no rate", "fill one in, or remove the row")
    if not (step.times or step.cpu or (step.throughput and step.users) or step.rate != step.offered):
        raise table.fault(row, "nothing was measured in this step", "add a response time, or remove the row")
    percentiles = [step.times[share].value for share in sorted(step.times) if share != MEAN]
    if percentiles != sorted(percentiles):
        raise table.fault(row, "a higher percentile is shorter than a lower one", "check the columns' units")
    if (
        step.cpu
        and MEAN in step.times
        and step.in_flight
        and step.cpu * cores > 1.1 * step.in_flight + 0.05 * cores
    ):
        message = f"{step.cpu:.0%} of {cores:g} cores is more time than these requests took"
        raise table.fault(row, message, "check --logged-cores, and leave out other programs' CPU use")
