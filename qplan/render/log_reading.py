"""How a log was read, which closes every answer about one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qplan.render.blocks import Paragraph


def reading_note(log: Mapping[str, Any]) -> Paragraph:
    dropped = "; ".join(f"{each['rows']:,} ({each['reason']})" for each in log["dropped"])
    lines = [f"Read {log['rows']:,} rows as {log['format']}, and dropped {dropped or 'none'}."]
    if log["guessed"]:
        lines.append(f"Guessed: {'; '.join(log['guessed'])}.")
    return Paragraph(lines, "faint")
