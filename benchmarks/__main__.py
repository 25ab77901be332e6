"""Measures speed and memory. Figures are ratios within this run, on one thread unless they say otherwise."""

import argparse
import importlib
import os

TOPICS = (
    "tokens",
    "queue",
    "state_dependent",
    "server_groups",
    "infinite_server",
    "slotted_buffer",
    "simulation",
    "network",
    "days",
    "autoscalers",
    "decisions",
    "calibration",
    "start_up",
    "sweeps",
    "logs",
    "traces",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("topics", nargs="*", help=f"by default all of: {', '.join(TOPICS)}")
    parser.add_argument(
        "--log", action="append", default=[], metavar="'PATH OPTIONS'", help="a log to fit, with its options"
    )
    options = parser.parse_args()
    if unknown := set(options.topics) - set(TOPICS):
        parser.error(f"there is no topic '{min(unknown)}'")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy is imported, and for the peers too
    for topic in options.topics or TOPICS:
        print(f"\n{topic}")
        figures = importlib.import_module(f"benchmarks.{topic}").figures
        for figure in figures(options.log) if topic == "logs" else figures():
            print(f"  {figure}", flush=True)


if __name__ == "__main__":
    main()
