"""A replay as a result: of one system, or of the best in a range of tokens or servers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from qplan.evaluation import Question, fill_result
from qplan.fields.display import counted, show
from qplan.logs.replay.solution import catalog_of, run_replay
from qplan.logs.replay.traffic import Traffic
from qplan.parallel import Progress
from qplan.result import Notice, Result, Status, Unit, Verdict
from qplan.scenario.targets import Target


@dataclass(frozen=True)
class Replayer:
    name: str
    traffic: Traffic
    targets: Sequence[Target]
    question: Question

    def answer(
        self, servers: int | range, tokens: int | range | None, progress: Progress | None
    ) -> tuple[Result, tuple[int, int | None]]:
        """The result, and the servers and tokens that it is for."""
        if isinstance(tokens, range):
            assert isinstance(servers, int)
            result, tokens = self._most_tokens(servers, tokens, progress)
        elif isinstance(servers, range):
            result, servers = self._fewest_servers(servers, tokens, progress)
        else:
            result = self._at(servers, tokens)
        return result, (servers, tokens)

    def _at(self, servers: int, tokens: int | None) -> Result:
        """The whole answer for one system."""
        result = self._result(servers, tokens, self.question)
        sessions = f" in {counted(self.traffic.sessions.count, 'session')}" if self.traffic.sessions else ""
        limit = "" if tokens is None else f" and {counted(tokens, 'token')}"
        result.summary = [
            f"Replayed {counted(len(self.traffic.times), 'request')}{sessions}"
            f" over {show(self.traffic.span, Unit.TIME)}, through {counted(servers, 'server')}{limit}."
        ]
        return result

    def _result(self, servers: int, tokens: int | None, question: Question) -> Result:
        model = "queue" if self.traffic.sessions is None else "tokens"
        blank = Result(name=self.name, model=model, status=Status.OK, time_unit="s")
        replay = run_replay(self.traffic, servers, tokens, judged=bool(self.targets))
        return fill_result(blank, replay, catalog_of(self.traffic), self.targets, question)

    def _try_each(
        self, systems: dict[int, tuple[int, int | None]], shown: tuple[str, ...], progress: Progress | None
    ) -> dict[int, Result]:
        question = Question((*shown, *self.question.metrics), defaults=False)
        tried = {}
        for value, (servers, tokens) in systems.items():
            tried[value] = self._result(servers, tokens, question)
            if progress:
                progress(len(tried), len(systems))
        return tried

    def _most_tokens(self, servers: int, choices: range, progress: Progress | None) -> tuple[Result, int]:
        """Every K is replayed, since one admitted session more or less can move a percentile either way."""
        peak = self.traffic.peak_sessions
        distinct = range(choices[0], max(min(choices[-1], peak), choices[0]) + 1)
        shown = ("throughput", "utilization", "session_loss", "wait_mean")
        tried = self._try_each({k: (servers, k) for k in distinct}, shown, progress)
        best = max(_feasible(tried), default=None)
        tokens = best or _least_bad(tried)
        result = self._at(servers, tokens)
        _add_choice(result, "tokens", tried, best, step=1, unbounded=distinct[-1] >= peak)
        stable = [k for k, each in tried.items() if each.status is not Status.UNSTABLE]
        result.details["stable_up_to"] = None if len(stable) == len(tried) else max(stable, default=0)
        if best is not None:
            rate, loss = (
                show(result.metrics["throughput"], Unit.NUMBER),
                show(result.metrics["session_loss"], Unit.SHARE),
            )
            lead = f"Use {counted(best, 'token')}: {rate} requests/s, and {loss} of sessions are turned away."
            if best >= peak:
                lead = (
                    f"No limit is needed: the targets are met with all of the at most {peak} open sessions."
                )
            elif best == choices[-1]:
                lead += " The range ends there; more may do too."
            result.summary.insert(0, lead)
        return result, tokens

    def _fewest_servers(
        self, choices: range, tokens: int | None, progress: Progress | None
    ) -> tuple[Result, int]:
        tried = self._try_each({c: (c, tokens) for c in choices}, ("utilization", "wait_mean"), progress)
        best = min(_feasible(tried), default=None)
        servers = best or _least_bad(tried)
        result = self._at(servers, tokens)
        _add_choice(result, "servers", tried, best, step=-1, unbounded=False)
        if best is not None:
            more = " The range starts there; fewer may do too." if best == choices[0] > 1 else ""
            result.summary.insert(0, f"Use {counted(best, 'server')}.{more}")
        return result, servers


def _feasible(tried: dict[int, Result]) -> list[int]:
    return [value for value, result in tried.items() if result.status is Status.OK]


def _least_bad(tried: dict[int, Result]) -> int:
    def badness(value: int) -> tuple[bool, float]:
        missed = [check for check in tried[value].targets if check.verdict is not Verdict.MET]
        misses = (abs((c.value or 0) - c.limit) / (max(abs(c.value or 0), abs(c.limit)) or 1) for c in missed)
        return tried[value].status is Status.UNSTABLE, max(misses, default=0.0)

    return min(tried, key=badness)


def _add_choice(
    result: Result, setting: str, tried: dict[int, Result], best: int | None, step: int, unbounded: bool
) -> None:
    runs = [list(run) for met, run in groupby(tried, lambda value: tried[value].status is Status.OK) if met]
    beyond = None if best is None else tried.get(best + step)
    binding = [check.target for check in beyond.targets if check.verdict is not Verdict.MET] if beyond else []
    if beyond and beyond.status is Status.UNSTABLE:
        binding.insert(0, "stability")
    result.details |= {
        "optimum": None if best is None else {setting: best},
        "feasible": [[run[0], None if unbounded and run[-1] == max(tried) else run[-1]] for run in runs],
        "binding": binding,
        "search": "exhaustive",
        "evaluated": [
            {"point": {setting: value}, "status": each.status, "metrics": each.metrics}
            for value, each in tried.items()
        ],
    }
    result.labels |= next(iter(tried.values())).labels
    if best is None:
        result.status = Status.INFEASIBLE
        lead = (
            f"No number of {setting} from {min(tried)} to {max(tried)} meets the targets; this comes closest."
        )
        result.summary.insert(0, lead)
    elif beyond:
        effect = "overload the servers" if "stability" in binding else f"miss {'; '.join(binding)}"
        result.summary.insert(0, f"{counted(best + step, setting[:-1])} would {effect}.")
    if len(runs) > 1:
        stretches = ", ".join(f"{run[0]}..{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
        message = (
            f"the targets are met only at {stretches} {setting}, with misses between, so the choice owes"
            " something to this log's luck"
        )
        result.warnings.append(Notice("uneven", message))
