"""The simplest kind of application that fits the evidence."""

from __future__ import annotations

from dataclasses import dataclass, replace

from qplan.inference.app_fitting import app
from qplan.inference.app_fitting.app import Guess
from qplan.inference.app_fitting.evidence import Evidence
from qplan.inference.calibration.estimation import Estimation
from qplan.inference.calibration.predictor import Predictor
from qplan.inference.calibration.unknowns import Unknown
from qplan.scenario.evaluation import Question
from qplan.scenario.scenario import Scenario

_CLOSE = 0.8  # the mean squared residual up to which no other kind is tried
_CLEARLY_BETTER = 0.6  # the share of the loss that a kind with more settings must come under
_CPU_MEAN, _CALLS_MEAN = f"{app.CPU}.mean", f"{app.CALLS}.mean"
_HEAVY_PARTS = {_CPU_MEAN: f"{app.HEAVY_CPU}.mean", _CALLS_MEAN: f"{app.HEAVY_CALLS}.mean"}


def likeliest(evidence: Evidence, workers: int | None, cores: float) -> Estimation:
    search = _Search(evidence, workers, cores)
    figures = sum(len(each.figures) for each in evidence.measurements)
    best = search.estimation(search.first_guesses())
    if best.fit.loss > _CLOSE * figures and workers is None and evidence.most_at_once > 1:
        other = search.estimation(search.with_workers())
        best = other if other.fit.loss < _CLEARLY_BETTER * best.fit.loss else best
    if best.fit.loss > _CLOSE * figures and figures > len(best.best) + 3:
        other = search.estimation(_with_heavy_requests(best))
        best = _in_proportion(other) if other.fit.loss < _CLEARLY_BETTER * best.fit.loss else best
    return best


@dataclass(frozen=True)
class _Search:
    evidence: Evidence
    workers: int | None
    cores: float

    def estimation(self, guesses: dict[str, Guess]) -> Estimation:
        system = app.app_scenario(self.evidence.senders, self.workers, self.cores, app.HEAVY_SHARE in guesses)
        system = system.with_settings({path: each.start for path, each in guesses.items()})
        unknowns = [_unknown(system, path, each) for path, each in guesses.items()]
        return Estimation(
            Predictor(system, self.evidence.measurements, unknowns, Question()), has_good_start=True
        )

    def first_guesses(self) -> dict[str, Guess]:
        """The CPU time is at most what fills the cores at the highest throughput.

        A test with few percentiles says little of the spreads, which then stay near usual ones.
        """
        work = self.evidence.work
        most_cpu = min(1.1 * self.cores / self.evidence.highest_rate, 4 * work)
        cpu = min(self.evidence.cpu or 0.8 * most_cpu, 0.9 * most_cpu, 0.9 * work)
        return {
            _CPU_MEAN: Guess(cpu, min(most_cpu / 100, cpu), most_cpu),
            f"{app.CPU}.cv": Guess(0.7, 0.2, 3.0, prior=0.35),
            _CALLS_MEAN: Guess(work - cpu, work / 100, 10 * work),
            f"{app.CALLS}.cv": Guess(1.0, 0.2, 6.0, prior=0.7),
            **self.evidence.nuisances,
        }

    def with_workers(self) -> dict[str, Guess]:
        """The throughput may have stopped at a number of workers that nobody gave."""
        evidence, guesses = self.evidence, self.first_guesses()
        cpu = guesses[_CPU_MEAN]
        less = cpu.start if evidence.cpu else max(0.7 * cpu.start, cpu.low)
        workers = min(max(round(1.5 * evidence.highest_rate * evidence.work), 1), evidence.most_at_once)
        return guesses | {
            _CPU_MEAN: cpu._replace(start=less),
            _CALLS_MEAN: guesses[_CALLS_MEAN]._replace(start=evidence.work - less),
            app.WORKERS: Guess(workers, 1, evidence.most_at_once),
        }


def _unknown(system: Scenario, path: str, guess: Guess) -> Unknown:
    unknown = Unknown.of(system, path, (guess.low, guess.high))
    return replace(unknown, prior=guess.prior or unknown.prior)


def _with_heavy_requests(simple: Estimation) -> dict[str, Guess]:
    """To start with, a fifth of the requests have a further two thirds of all the work."""
    values = simple.predictor.values_at(simple.best)
    guesses = {each.path: Guess(values[each.path], each.low, each.high) for each in simple.predictor.unknowns}
    for usual, heavy in _HEAVY_PARTS.items():
        mean, low, high, _ = guesses[usual]
        guesses[usual], guesses[heavy] = Guess(mean / 3, low / 3, high), Guess(mean * 10 / 3, low, 50 * high)
    spreads = {f"{law}.cv": Guess(0.6, 0.2, 3.0, prior=0.35) for law in (app.CPU, app.CALLS)}
    return guesses | spreads | {app.HEAVY_SHARE: Guess(0.2, 0.01, 0.6)}


def _in_proportion(heavy: Estimation) -> Estimation:
    """The same fit, with the heavy requests' part held in proportion.

    The parts make up for each other, so each has a wide range. Their sum, which sets the capacity, has not.
    """
    predictor = heavy.predictor
    values, held = predictor.values_at(heavy.best), (app.HEAVY_SHARE, *_HEAVY_PARTS.values())
    unknowns = []
    for each in predictor.unknowns:
        if each.path in _HEAVY_PARTS:
            follower, value = _HEAVY_PARTS[each.path], values[each.path]
            unknowns.append(replace(each, start=value, followers={follower: values[follower] / value}))
        elif each.path not in held:
            unknowns.append(replace(each, start=values[each.path]))
    system = predictor.system.with_settings(values)
    return Estimation(Predictor(system, predictor.measurements, unknowns, Question()), has_good_start=True)
