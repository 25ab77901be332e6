"""The names of stations, flows and steps. One must be fit for a metric's name and for a dotted path."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

from qplan.core.fields.spec import fold

LONGEST_NAME = 60

_NAME = re.compile(rf"[^\W\d][\w -]{{0,{LONGEST_NAME - 1}}}")


def is_a_name(text: str) -> bool:
    return _NAME.fullmatch(text) is not None


def as_a_name(text: str) -> str:
    """A workload's or a service's own name, as far as a station can have it."""
    name = re.sub(r"[^\w-]+", "-", unicodedata.normalize("NFC", text)).strip("-")
    return (name if name[:1].isalpha() else f"app-{name}".rstrip("-"))[:LONGEST_NAME]


class Names:
    """Hands out names that differ from each other, and from those that are `taken`."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = set(map(fold, taken))

    def claim(self, *choices: str) -> str:
        """The first choice that is free; or else the last, with a number."""
        names = [as_a_name(each) for each in choices]
        number = 1
        while not (free := [each for each in names if fold(each) not in self._taken]):
            number += 1
            names = [f"{as_a_name(choices[-1])[: LONGEST_NAME - 5]}-{number}"]
        self._taken.add(fold(free[0]))
        return free[0]
