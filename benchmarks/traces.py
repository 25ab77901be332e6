"""Whole fits to traces, in units of the time that Ciw takes for 100,000 requests of M/M/4."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Figure, command_seconds, peak_megabytes
from benchmarks.peers import ciw_unit
from scripts.programs.sample_traces import FLOWS
from tests.oracles.exports import EXPORTS
from tests.oracles.traced_system import TracedSystem

_SPANS = 1_000_000
_SPANS_A_SECOND = 126  # of the bookshop


def figures() -> Iterator[Figure]:
    """No option is given, so each service's workers and cores are looked for too."""
    unit = ciw_unit()
    yield Figure("seconds for Ciw (one unit)", unit)
    spans = TracedSystem(seed=1).run(FLOWS, 1.1 * _SPANS / _SPANS_A_SECOND).spans[:_SPANS]
    assert len(spans) == _SPANS
    with tempfile.TemporaryDirectory() as folder:
        for name, export in EXPORTS.items():
            tenth, whole = Path(folder, "tenth"), Path(folder, "whole")
            tenth.write_text(export(spans[: _SPANS // 10]), encoding="utf-8")
            whole.write_text(export(spans), encoding="utf-8")
            command_seconds("fit", tenth)  # compiles what has not been
            short, long = command_seconds("fit", tenth), command_seconds("fit", whole)
            yield Figure(
                f"fit, a million spans of {name} ({whole.stat().st_size / 1e6:.0f} MB): units",
                long / unit,
                at_most=10,
            )
            yield Figure("  times as long as a tenth of them", long / short, at_most=12)
            yield Figure(
                "  MB at the most", peak_megabytes(f"import qplan; qplan.fit({str(whole)!r})"), at_most=1500
            )
