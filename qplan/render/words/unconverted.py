from __future__ import annotations

from qplan.core.findings.unconverted import Sentence


def words(finding: Sentence, time_unit: str) -> str:
    return finding.text
