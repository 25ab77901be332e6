"""An answer laid out once, as blocks of plain text, for the terminal, Markdown and HTML alike."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

Tone: TypeAlias = Literal["", "good", "bad", "doubt", "strong", "faint"]


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    """Each line starts on a line of its own."""

    lines: list[str]
    tone: Tone = ""


@dataclass(frozen=True)
class Grid:
    """`align` has an l or an r for each column, and `tones` is by row."""

    columns: list[str]
    rows: list[list[str]]
    align: str
    tones: list[Tone] = field(default_factory=list)

    def tone(self, row: int) -> Tone:
        return self.tones[row] if self.tones else ""


Block: TypeAlias = Heading | Paragraph | Grid


def printable(text: str) -> str:
    """A user's text without the control characters that could steer a terminal or break a line."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)
