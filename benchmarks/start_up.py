"""What a whole command costs before it has done any work to speak of, on one core."""

from __future__ import annotations

import compileall
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import qplan
from benchmarks.harness import Figure, best_seconds
from benchmarks.peers import ciw_unit

_CONFIGS = Path(__file__).parent.parent / "configs"
_TINY = (
    "model: queue\narrivals: {type: poisson, rate: 1}\nservice: {type: exponential, mean: 1}\nservers: 4\n"
)


def _seconds(*arguments: str, repeats: int = 9, **variables: str) -> float:
    def run() -> None:
        command = [sys.executable, *arguments]
        subprocess.run(command, env=os.environ | variables, capture_output=True, check=True)

    return best_seconds(run, repeats)


def figures() -> Iterator[Figure]:
    compileall.compile_dir(Path(qplan.__file__).parent, quiet=1)  # as pip does when it installs
    whole = _seconds("-m", "qplan", "solve", str(_CONFIGS / "tokens.yaml"))
    importing = _seconds("-c", "import scipy.sparse.linalg")
    yield Figure("qplan solve configs/tokens.yaml, over importing SciPy", whole / importing, at_most=1.8)

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "tiny.yaml")
        path.write_text(_TINY, encoding="utf-8")
        simulate = ("-m", "qplan", "simulate", str(path), "--precision", "50%", "--jobs", "1")
        first = _seconds(*simulate, repeats=1, NUMBA_CACHE_DIR=folder)
        later = _seconds(*simulate, NUMBA_CACHE_DIR=folder)
    yield Figure("The first simulation, with its compilation, in Ciw units", first / ciw_unit(), at_most=5)
    yield Figure("A tiny simulation after that, in Ciw units", later / ciw_unit(), at_most=0.5)
