"""Starts real servers on loopback, predicts their response times, and then measures them."""

from __future__ import annotations

import argparse
import signal
import sys

from scripts.programs.validation import (
    autoscaler,
    balancers,
    computing,
    from_a_log,
    pool,
    storm,
    traced,
    transactions,
    workers,
)
from scripts.programs.validation.comparison import AIM, HEADER
from scripts.programs.validation.processes import PACKAGES, Bench, find

EXPERIMENTS = {
    "log": from_a_log,
    "balancers": balancers,
    "pool": pool,
    "storm": storm,
    "workers": workers,
    "computing": computing,
    "transactions": transactions,
    "autoscaler": autoscaler,
    "traces": traced,
}

_SHORTEST, _LONGEST = 20, 900  # seconds


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/validate", description=__doc__)
    parser.add_argument("experiments", nargs="*", help=f"by default all of: {', '.join(EXPERIMENTS)}")
    parser.add_argument("--seconds", type=int, default=120, help="of load in each (default: 120)")
    options = parser.parse_args()
    if unknown := set(options.experiments) - set(EXPERIMENTS):
        parser.error(f"there is no experiment '{min(unknown)}'")
    if not _SHORTEST <= options.seconds <= _LONGEST:
        parser.error(f"--seconds must be from {_SHORTEST} to {_LONGEST}")
    chosen = [EXPERIMENTS[name] for name in options.experiments or EXPERIMENTS]
    if missing := sorted({PACKAGES[name] for each in chosen for name in each.PROGRAMS if not find(name)}):
        print(
            f"Some programs are missing. Debian or conda-forge has them in: {' '.join(missing)}",
            file=sys.stderr,
        )
        return 2
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the servers are ended then too
    errors = []
    for experiment in chosen:
        print(f"\n{experiment.__doc__}\n\n{HEADER}", flush=True)
        with Bench() as bench:
            for comparison in experiment.run(bench, options.seconds):
                errors.append(abs(comparison.error))
                print(comparison.row(), flush=True)
    print(f"\n{sum(error <= AIM for error in errors)} of {len(errors)} predictions are within {AIM:.0%}.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
