"""Every way in which qplan declines to answer, each with its exit status."""

from __future__ import annotations

import difflib
import importlib.util
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace

FieldPath = tuple[str | int, ...]

_LONGEST_QUOTE = 160


@dataclass(frozen=True)
class Fault:
    """One thing that is wrong: what, where, and how to mend it."""

    message: str
    hint: str = ""
    path: FieldPath = ()
    file: str = ""
    line: int | None = None
    source: str = ""
    missing: bool = False

    def under(self, *parents: str | int) -> Fault:
        return replace(self, path=(*parents, *self.path))

    @property
    def headline(self) -> str:
        place = f"{self.file}:{self.line}" if self.line else self.file
        return ": ".join(part for part in (place, dotted(self.path), self.message) if part)

    def __str__(self) -> str:
        lines = [self.headline]
        if self.source.strip():
            lines.append(f"  {self.line} | {shorten(self.source.rstrip(), _LONGEST_QUOTE)}")
        if self.hint:
            lines.append(f"hint: {self.hint}")
        return "\n".join(lines)


class QplanError(Exception):
    """The base of all that qplan raises on purpose. `faults` says what went wrong."""

    exit_status = 70

    def __init__(self, message: str = "", hint: str = "", path: FieldPath = ()) -> None:
        super().__init__(message)
        self.faults: tuple[Fault, ...] = (Fault(message, hint, path),)

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


class InputError(QplanError, ValueError):
    """Bad input or usage."""

    exit_status = 2

    @classmethod
    def of(cls, faults: Iterable[Fault]) -> InputError:
        error = cls()
        error.faults = tuple(faults)
        return error


class NoAnswerError(QplanError):
    """The input is valid, but qplan cannot answer it."""

    exit_status = 3


class LimitError(NoAnswerError):
    """The job is past a stated size limit."""


class CrowdedError(LimitError):
    """A simulation has more present at once than it may."""


class AccuracyError(NoAnswerError):
    """A solver ran, and did not reach the accuracy that it must."""


class NoExactMethodError(NoAnswerError):
    """Only simulation can answer. The path names the field responsible, the hint the nearest exact choice."""


class SolverLimitError(NoExactMethodError, LimitError):
    """An exact method exists, but not at this size."""


def check_limits(
    subject: str, sizes: Mapping[str, tuple[float, float]], hint: str, path: FieldPath = ()
) -> None:
    """`sizes` has (size, limit) by what is counted. The refusal names the first that is passed."""
    for what, (size, limit) in sizes.items():
        if size > limit:
            shown = [f"{number:,.0f}" if number < 1e9 else f"{number:.2g}" for number in (size, limit)]
            raise SolverLimitError(f"{subject} {shown[0]} {what}, past the limit of {shown[1]}", hint, path)


def dotted(path: FieldPath) -> str:
    return ".".join(map(str, path))


def shorten(text: str, width: int = 60) -> str:
    return text if len(text) <= width else text[: width - 3] + "..."


def quote(value: object) -> str:
    """A user's value as it should appear in a message."""
    if value is None:
        return "nothing"
    if isinstance(value, dict):
        return "a mapping"
    if isinstance(value, list | tuple):
        return "a list"
    return repr(shorten(str(value)))


def suggest(word: object, choices: Iterable[str]) -> str:
    """A hint for a name that is not among the choices."""
    by_folded = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(str(word).lower()[:100], by_folded, n=1)
    if close:
        return f"did you mean '{by_folded[close[0]]}'?"
    return shorten("choose from " + ", ".join(by_folded.values()), 400)


def require_extra(module: str, extra: str, purpose: str) -> None:
    """Fail with the install command when an optional dependency is absent."""
    if importlib.util.find_spec(module) is None:
        raise InputError(f"{purpose} needs {module}; install it with: pip install 'qplan[{extra}]'")


@contextmanager
def blaming(option: str) -> Iterator[None]:
    """Name the option in any complaint about its value."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{option}: {error.faults[0].message}", error.faults[0].hint) from None
