"""The baseline file: each scenario's metrics as they were accepted, in stable JSON."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qplan.core.errors import InputError
from qplan.core.result import Result
from qplan.io.destinations import write_text
from qplan.io.files import read_text
from qplan.models.collapse import TIME_TO_COLLAPSE
from qplan.simulation.options import Sampling

MARKER = "qplan_baseline"
VERSION = 1
MAX_BASELINE_BYTES = 100_000_000

DIGITS = 7  # fewer than the solvers give, so that another machine's rounding seldom shows in a diff


@dataclass(frozen=True)
class Entry:
    model: str
    time_unit: str
    metrics: dict[str, float | None]
    errors: dict[str, float]  # of simulated metrics
    run: dict[str, float]  # of a simulation: the seed and the precision that give these digits again

    @classmethod
    def of(cls, result: Result, sampling: Sampling) -> Entry:
        """The time to a collapse is left out. It is too rough to compare, and its target guards it."""
        kept = {name: value for name, value in result.metrics.items() if name != TIME_TO_COLLAPSE.name}
        metrics = {name: None if x is None else float(f"{x:.{DIGITS}g}") for name, x in kept.items()}
        if not result.is_simulated:
            return cls(result.model, result.time_unit, metrics, {}, {})
        errors = {
            name: float(f"{error:.2g}") for name in kept if 0 < (error := result.errors[name]) < math.inf
        }
        return cls(
            result.model,
            result.time_unit,
            metrics,
            errors,
            {"seed": sampling.seed, "precision": sampling.precision},
        )


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300


def read_baseline(path: Path) -> dict[str, Entry]:
    """By the scenario's path from the baseline's folder, with `#NAME` in a file of several."""
    damaged = InputError(
        f"{path} is not a qplan baseline, or is damaged", "restore it; or remove it, and --update"
    )
    try:
        data = json.loads(read_text(path, MAX_BASELINE_BYTES, "split it"), object_pairs_hook=_without_repeats)
        if _is_number(data[MARKER]) and data[MARKER] > VERSION:
            raise InputError(
                f"{path} is a baseline of version {data[MARKER]}, past {VERSION}", "upgrade qplan"
            )
        entries = {
            key: Entry(
                each["model"],
                each["time_unit"],
                dict(each["metrics"]),
                dict(each.get("errors", {})),
                _run_of(each.get("run")),
            )
            for key, each in data["scenarios"].items()
        }
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
        raise damaged from None
    for entry in entries.values():
        numbers = [*(value for value in entry.metrics.values() if value is not None), *entry.errors.values()]
        if not (
            all(map(_is_number, numbers))
            and isinstance(entry.model, str)
            and isinstance(entry.time_unit, str)
        ):
            raise damaged
    return entries


def _run_of(recorded: Any) -> dict[str, float]:
    if recorded is None:
        return {}
    if not (isinstance(recorded["seed"], int) and recorded["seed"] >= 0 and 0 < recorded["precision"] < 1):
        raise ValueError("no simulation has this seed and precision")
    return {"seed": recorded["seed"], "precision": recorded["precision"]}


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(dict(pairs)) < len(pairs):
        raise ValueError("a key is given twice")
    return dict(pairs)


def write_baseline(path: Path, entries: dict[str, Entry]) -> None:
    scenarios = {
        key: {name: value for name, value in vars(entry).items() if value != {} or name == "metrics"}
        for key, entry in entries.items()
    }
    text = json.dumps({MARKER: VERSION, "scenarios": scenarios}, indent=2, sort_keys=True, ensure_ascii=False)
    write_text(path, text + "\n", updates_input=True)
