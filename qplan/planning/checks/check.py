"""Finding the scenarios to check, and checking each."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from qplan.core.errors import InputError, QplanError
from qplan.core.findings.answers import NotInBaseline
from qplan.core.parallel import Progress
from qplan.core.result import Result, Status, json_ready
from qplan.io.files import STANDARD_INPUT
from qplan.io.manifests.workloads import is_manifest
from qplan.planning.checks.baseline import MARKER, Entry, read_baseline, write_baseline
from qplan.planning.checks.drift import Comparison, Drift
from qplan.scenario.evaluation import Question, evaluate
from qplan.scenario.scenario import Scenario

DEFAULT_TOLERANCE = 0.01

Reader = Callable[[str], list[Scenario]]


@dataclass
class CheckOutcome:
    """One scenario's outcome. `key` is its name in the baseline."""

    key: str
    result: Result
    drift: list[Drift] = field(default_factory=list)
    missing: bool = False
    error: QplanError | None = None

    @property
    def exit_status(self) -> int:
        return self.error.exit_status if self.error else self.result.exit_status

    def to_dict(self) -> dict[str, Any]:
        return self.result.to_dict() | {
            "scenario": self.key,
            "drift": json_ready(self.drift),
            "missing": self.missing,
        }


@dataclass
class CheckReport:
    scenarios: list[CheckOutcome]
    updated: bool = False

    @property
    def exit_status(self) -> int:
        return max(each.exit_status for each in self.scenarios)


def _scenario_files(path: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """In a folder, every YAML file and every JSON file but baselines and Kubernetes manifests.

    Hidden entries are skipped, and links are followed. A broken link or an unreadable folder is passed on,
    so that reading it fails.
    """
    try:
        entries = sorted(entry for entry in path.iterdir() if not entry.name.startswith("."))
    except (OSError, ValueError):
        yield path
        return
    above = (*above, path.resolve())
    for file in (entry for entry in entries if not entry.is_dir()):
        suffix = file.suffix.lower()
        is_lost_folder = not suffix and not file.exists()
        may_be_one = suffix in (".yaml", ".yml") or (suffix == ".json" and not _is_baseline(file))
        if (may_be_one and not is_manifest(file)) or is_lost_folder:
            yield file
    for folder in (entry for entry in entries if entry.is_dir() and entry.resolve() not in above):
        yield from _scenario_files(folder, above)


def _is_within(file: Path, folder: Path) -> bool:
    """As it is written, or once links are followed."""
    as_written = Path(os.path.abspath(file)).is_relative_to(os.path.abspath(folder))
    return as_written or file.resolve().is_relative_to(folder.resolve())


def _is_baseline(file: Path) -> bool:
    with suppress(OSError), file.open("rb") as stream:
        return MARKER.encode() in stream.read(200)
    return False


@dataclass(frozen=True)
class Check:
    read: Reader
    question: Question
    baseline: Path | None = None
    tolerance: float = DEFAULT_TOLERANCE
    update: bool = False
    worse_only: bool = False

    def __post_init__(self) -> None:
        if self.update and self.baseline is None:
            raise InputError("--update needs a file to write", "add --baseline FILE")
        if self.baseline and not self.update and not self.baseline.exists():
            raise InputError(f"there is no baseline at {self.baseline}", "write it first, with --update")
        if self.tolerance < 0:
            raise InputError("the tolerance cannot be negative")

    def _key(self, path: Path) -> str:
        if str(path) == STANDARD_INPUT:
            return STANDARD_INPUT
        return Path(os.path.relpath(path, self.baseline.parent if self.baseline else ".")).as_posix()

    def run(self, paths: Sequence[Path], progress: Progress | None = None) -> CheckReport:
        before = read_baseline(self.baseline) if self.baseline and self.baseline.exists() else {}
        files = {self._key(file): file for path in paths for file in _scenario_files(path)}
        outcomes = []
        for done, (key, file) in enumerate(files.items(), 1):
            outcomes += self._check_file(key, file, {} if self.update else before)
            if progress:
                progress(done, len(files))
        gone = self._gone(before, outcomes, paths)
        if not self.update:
            outcomes += [_missing(key, before[key].model) for key in gone]
        if not outcomes:
            raise InputError(
                f"there is no scenario in {', '.join(map(str, paths))}", "scenario files end in .yaml"
            )
        # A baseline without the scenarios that failed would hide them from then on.
        if self.baseline and self.update and not any(each.error for each in outcomes):
            kept = {key: entry for key, entry in before.items() if key not in gone}
            write_baseline(
                self.baseline,
                kept | {each.key: Entry.of(each.result, self.question.sampling) for each in outcomes},
            )
            return CheckReport(outcomes, updated=True)
        return CheckReport(outcomes)

    def _gone(
        self, before: dict[str, Entry], outcomes: list[CheckOutcome], paths: Sequence[Path]
    ) -> list[str]:
        """The keys in the baseline whose scenario no longer exists.

        An entry whose file exists, but was not among the `paths`, is left alone.
        """
        folder = self.baseline.parent if self.baseline else Path()
        seen, gone = {each.key for each in outcomes}, []
        for key in sorted(before.keys() - seen):
            names = [key[:cut] for cut in range(len(key) + 1) if key[cut : cut + 1] in ("#", "")]
            file = next((folder / name for name in names if (folder / name).is_file()), None)
            unreadable = any(each.error and each.key in names for each in outcomes)
            if not unreadable and (file is None or any(_is_within(file, p) for p in paths)):
                gone.append(key)
        return gone

    def _check_file(self, key: str, file: Path, before: dict[str, Entry]) -> list[CheckOutcome]:
        try:
            scenarios = self.read(str(file))
        except QplanError as error:
            return [_failure(key, "", error)]
        # A name survives reordering. The position is used only where a name is absent or repeated.
        names = [scenario.setting("name") for scenario in scenarios]
        suffixes = [
            str(name) if name and names.count(name) == 1 else str(n) for n, name in enumerate(names, 1)
        ]
        keys = [f"{key}#{suffix}" for suffix in suffixes] if len(scenarios) > 1 else [key]
        return [
            self._check_one(own, scenario, before.get(own))
            for own, scenario in zip(keys, scenarios, strict=True)
        ]

    def _check_one(self, key: str, scenario: Scenario, entry: Entry | None) -> CheckOutcome:
        drift: list[Drift] = []
        try:
            if entry is None:
                result = evaluate(scenario, replace(self.question, sharp_targets=self.update))
            else:
                result, drift = Comparison(scenario, entry, self.tolerance, self.worse_only).run(
                    self.question
                )
        except QplanError as error:
            return _failure(key, scenario.model, error)
        if entry is None and self.baseline and not self.update:
            result.findings.append(NotInBaseline())
        if drift and result.status is Status.OK:
            result.status = Status.DRIFTED
        return CheckOutcome(key, result, drift)


def _missing(key: str, model: str) -> CheckOutcome:
    return CheckOutcome(
        key, Result(name=key, model=model, status=Status.DRIFTED, time_unit="s"), missing=True
    )


def _failure(key: str, model: str, error: QplanError) -> CheckOutcome:
    return CheckOutcome(
        key, Result.failed(key, model, [fault.headline for fault in error.faults]), error=error
    )
