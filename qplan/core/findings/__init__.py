"""Facts about an answer, as data: a binding target, a remedy, a bottleneck.

Planning, inference and the models return findings, and never sentences. Each module here has the findings of
one topic, and the module of the same name in `render/words/` has their words.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, dataclass_transform


@dataclass_transform(frozen_default=True)
class Finding:
    """It becomes a sentence of the summary. A subclass is a frozen dataclass, and only lists its fields."""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True)(cls)


class Caveat(Finding):
    """A finding that becomes a warning, with this stable `code` for programs."""

    code: ClassVar[str]
