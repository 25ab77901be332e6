"""What a model hands to the engine: stations, and a flow chart of steps that tasks follow through them.

Each arrival starts a task at the first step of its flow. A step leads to `then` when it succeeds, and to
`otherwise` when it fails. A chart is written from its end, so that each step can name those that follow it.
"""

from __future__ import annotations

import math
import zlib
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qplan.core.arrays import Array
from qplan.engine.draws import LawTable
from qplan.engine.rules import EACH_WAIT, NONE, ROUND_ROBIN, Rules
from qplan.processes.counts import Count
from qplan.processes.durations import Duration
from qplan.processes.general_durations import Uniform
from qplan.processes.logged import Logged, OnCores

# What a step does. The methods of `Layout` describe each.
(END, FAIL, WORK, ENTER, LEAVE, DELAY, REFUSE, LOG_LOSS, COUNT, REPEAT, AGAIN) = range(11)
(CHANCE, IF_FEWER, IF_SOURCE_IDLE, IF_OPEN, IF_AWAITED, FORK, AWAIT, INTERRUPT) = range(11, 19)
(TIME_SINCE_ENTRY, TIME_SINCE_BIRTH, TIME_SINCE_BEGINNING, MOVE_IN_LOG) = range(19, 23)
(BEGIN, ANSWER, GIVE_UP, BRANCH, JOIN, EARN, SPEND, BACK_OFF, IF_ROUNDS_LEFT, DETACH) = range(23, 33)

MOST_SAVED = 10.0  # the most retries that a budget can hold

# Each field of a step, with its value in a step that does not use it.
_UNUSED: dict[str, Any] = {
    "action": END,
    "then": NONE,
    "otherwise": NONE,
    "branch": NONE,  # where a child starts; or where a task that holds a token goes if it is withdrawn
    "station": NONE,
    "law": NONE,
    "cpu_law": NONE,  # of the part of the work that is on the cores, where that is not all
    "timer": NONE,
    "part": NONE,  # the part of a request's time that this step's time is entered under
    "budget": NONE,
    "salt": np.uint64(0),  # sets the step's random numbers apart from those of other steps
    "limit": math.inf,  # a count: of those present, of rounds or of sources
    "time_limit": math.inf,  # the longest backoff, or the longest response time that is in time
    "share": 0.0,  # a chance, or a share of a retry
    "factor": 1.0,
    "correlation": 0.0,  # of its draws with the others of their request, as normal scores
    "mean": 0.0,  # of the law
    "draws": 0,  # how often a run has drawn from the law here
    "longest_draw": 0.0,
    "shares_draws": False,
    "cancels": False,
    "jitters": False,
    "own_ledger": False,
    "has_failed": False,
    "may_be_wasted": False,
}
STEP = np.dtype([(name, np.asarray(value).dtype) for name, value in _UNUSED.items()], align=True)


def _salt(purpose: str) -> int:
    return zlib.crc32(purpose.encode()) << 32


@dataclass(frozen=True)
class FlowStart:
    """A kind of task that starts from outside. Lines are ordered by `priority`, where 0 goes first."""

    first_step: int
    priority: int = 0
    parts: int = 0  # into which the time of its requests is divided


@dataclass
class Layout:
    """Each method adds a station, a timer or a step, and returns its number."""

    stations: list[Rules] = field(default_factory=list)
    wait_timers: list[int] = field(default_factory=list)  # for each station
    timers: list[str] = field(default_factory=list)
    laws: LawTable = field(default_factory=LawTable)
    flows: list[FlowStart] = field(default_factory=list)
    budgets: int = 0
    _steps: list[dict[str, Any]] = field(default_factory=lambda: [{"action": END}, {"action": FAIL}])

    end, fail = 0, 1  # the two steps that end a task. They differ only to a parent that joins it.

    def steps(self) -> Array:
        return np.array([tuple((_UNUSED | step).values()) for step in self._steps], STEP)

    @property
    def next_step(self) -> int:
        return len(self._steps)

    @property
    def has_chance(self) -> bool:
        tosses_coins = any(each.replicas > 1 and each.balancer != ROUND_ROBIN for each in self.stations)
        return self.laws.has_chance or tosses_coins or any(step.get("jitters") for step in self._steps)

    def flow(self, first_step: int, priority: int = 0, parts: int = 0) -> None:
        self.flows.append(FlowStart(first_step, priority, parts))

    def timer(self, name: str) -> int:
        """A histogram of durations."""
        if name not in self.timers:
            self.timers.append(name)
        return self.timers.index(name)

    def station(self, name: str, rules: Rules) -> int:
        """Its waits go to the timer `NAME wait`."""
        self.stations.append(rules)
        self.wait_timers.append(self.timer(f"{name} wait"))
        return len(self.stations) - 1

    def copies(self, station: int) -> int:
        """The number of its replicas, over all replicas of its owners."""
        rules = self.stations[station]
        return rules.replicas * (1 if rules.owner == NONE else self.copies(rules.owner))

    def patience(self, law: Duration | None, station: str) -> int:
        """For the `Rules` of the station with this name."""
        return self.laws.add(law, f"{station} patience") if law else NONE

    def budget(self) -> int:
        """A store of retries, which starts full."""
        self.budgets += 1
        return self.budgets - 1

    def _step(self, action: int, then: int, **fields: float) -> int:
        self._steps.append({"action": action, "then": then, **fields})
        return len(self._steps) - 1

    def lead(self, step: int, then: int) -> None:
        """Close a loop, by leading a step to one that was added after it."""
        self._steps[step]["then"] = then

    # Stations

    def work(
        self, station: int, law: int, timer: str, then: int, otherwise: int, name: str = "", **options: float
    ) -> int:
        """Wait for a server, and be served. It fails if the station is full, or patience runs out.

        `name` tells apart the steps that a task has at one station. These are the options:
        `limit`          it also fails if the replica has this many present
        `part`           the first of three: the wait, the work, and the time added by a slower pace
        `correlation`    as that of the request's `begin`
        `may_be_wasted`  whether a caller can have gone by the time that the work is done
        """
        fields = {"law": law, "timer": self.timer(timer) if timer else NONE, "salt": _salt(name), **options}
        if isinstance(work := self.laws.laws[law], OnCores):
            fields["cpu_law"] = self._cpu_law(station, work)
        return self._step(WORK, then, otherwise=otherwise, station=station, mean=work.mean, **fields)

    def _cpu_law(self, station: int, work: OnCores) -> int:
        """Such work brings its cores to the station."""
        rules = self.stations[station]
        self.stations[station] = replace(rules, cores=min(rules.cores, work.cores))
        return (
            self.laws.laws.index(work.cpu) if work.cpu in self.laws.laws else self.laws.add(work.cpu, "cpu")
        )

    def enter(self, station: int, then: int, otherwise: int, name: str = "", **options: float) -> int:
        """Wait for a token, and keep it. It fails as `work` does, and has its `limit` and `part`.

        `branch` is where the task goes if it is withdrawn while it holds the token: by default it fails.
        """
        fields = {"station": station, "salt": _salt(name), "branch": self.fail, **options}
        return self._step(ENTER, then, otherwise=otherwise, **fields)

    def leave(self, station: int, then: int) -> int:
        """Give the token back."""
        return self._step(LEAVE, then, station=station)

    def end_visit(self, station: int, timer: str, then: int, has_failed: bool) -> int:
        """Give the token back, and count the visit with its waits and its length."""
        assert self.stations[station].waits != EACH_WAIT
        return self._step(LEAVE, then, station=station, timer=self.timer(timer), has_failed=has_failed)

    def refuse(self, station: int, then: int) -> int:
        """Count as turned away by the station."""
        return self._step(REFUSE, then, station=station)

    def log_loss(self, law: int, then: int) -> int:
        """Put a request in the log that was lost before it could be sent."""
        return self._step(LOG_LOSS, then, law=law)

    # Time, loops and choices

    def delay(
        self, law: int, then: int, interrupted: int = NONE, part: int = NONE, correlation: float = 0.0
    ) -> int:
        """Let time pass. A child's `interrupt` cuts it short, if `interrupted` names a step to go to."""
        return self._step(DELAY, then, otherwise=interrupted, law=law, part=part, correlation=correlation)

    def move_in_log(self, rows: Array, then: int) -> int:
        """Become another request of the log: the one in row `rows[row]`, where `row` is the present one."""
        return self._step(MOVE_IN_LOG, then, law=self.laws.add(Logged(rows), "log row"))

    def count(self, law: Count | Logged, purpose: str, then: int) -> int:
        """Draw how many rounds the task has. With none, it ends."""
        return self._step(COUNT, then, otherwise=self.end, law=self.laws.add(law, purpose))

    def repeat(self, then: int, otherwise: int) -> int:
        """Begin the next round. It fails after the last."""
        return self._step(REPEAT, then, otherwise=otherwise)

    def again(self, then: int) -> int:
        """Begin the next round, of a task that has drawn no count."""
        return self._step(AGAIN, then)

    def if_rounds_left(self, rounds: float, then: int, otherwise: int) -> int:
        """Succeed unless this is the last of so many rounds."""
        return self._step(IF_ROUNDS_LEFT, then, otherwise=otherwise, limit=rounds)

    def chance(self, chance: float, purpose: str, then: int, otherwise: int) -> int:
        """Succeed with this chance."""
        if chance <= 0 or chance >= 1:
            return then if chance > 0 else otherwise
        return self._step(CHANCE, then, otherwise=otherwise, law=self._coin(purpose), share=chance)

    def if_fewer(self, station: int, count: float, then: int, otherwise: int) -> int:
        """Succeed if fewer than this many are present at the station."""
        if math.isinf(count):
            return then
        return self._step(IF_FEWER, then, otherwise=otherwise, station=station, limit=count)

    def if_source_idle(self, station: int, sources: int, then: int) -> int:
        """Pick one of these sources at random, and end if it is at the station already."""
        coin = self._coin("source")
        return self._step(IF_SOURCE_IDLE, then, otherwise=self.end, station=station, law=coin, limit=sources)

    def if_open(self, then: int) -> int:
        """End, if the run has stopped taking arrivals."""
        return self._step(IF_OPEN, then, otherwise=self.end)

    # Children that a task does not depend on

    def fork(self, branch: int, then: int, shares_draws: bool = False) -> int:
        """Start a child at `branch`, and go on without waiting for it.

        With `shares_draws`, the child draws the same values from a law as its parent does.
        """
        return self._step(FORK, then, branch=branch, shares_draws=shares_draws)

    def detach(self, first: int, name: str, then: int) -> int:
        """Start a task at `first` that has no parent, and go on. It is among those in the system."""
        return self._step(DETACH, then, branch=first, salt=_salt(name))

    def await_newest(self, then: int) -> int:
        """Wait until the child that was started last has ended."""
        return self._step(AWAIT, then)

    def interrupt(self, then: int) -> int:
        """Cut the parent's delay short."""
        return self._step(INTERRUPT, then)

    # Branches: children that a task waits for

    def branch(self, first: int, name: str, then: int, own_ledger: bool = False) -> int:
        """Start a branch, which runs once the task has come to its `join`.

        A branch needs its `own_ledger` if its time may be discarded, as when it fails or another ends later.
        """
        return self._step(BRANCH, then, branch=first, salt=_salt(name), own_ledger=own_ledger)

    def join(
        self, then: int, otherwise: int, timeout: int = NONE, cancels: bool = False, part: int = NONE
    ) -> int:
        """Wait for all branches. It fails if any failed, and the time spent then counts as this `part`.

        A join of one branch may have a `timeout`, which is a law. The join also fails when that runs out. The
        branch then goes on, unless the join `cancels` it.
        """
        return self._step(JOIN, then, otherwise=otherwise, law=timeout, cancels=cancels, part=part)

    def if_awaited(self, then: int, otherwise: int) -> int:
        """Succeed unless a caller has timed out on the task."""
        return self._step(IF_AWAITED, then, otherwise=otherwise)

    # Retries

    def earn(self, budget: int, share: float, then: int) -> int:
        """Add this share of a retry to the budget."""
        return self._step(EARN, then, budget=budget, share=share)

    def spend(self, budget: int, then: int, otherwise: int) -> int:
        """Take a retry from the budget. It fails if there is none."""
        return self._step(SPEND, then, otherwise=otherwise, budget=budget)

    def back_off(self, law: int, then: int, name: str, **options: float) -> int:
        """A delay that grows by `factor` each round, up to `time_limit`. `jitters` cuts it at random."""
        return self._step(BACK_OFF, then, law=law, salt=_salt(name), **options)

    # Requests of a flow, and timers

    def begin(self, then: int, correlation: float = 0.0) -> int:
        """The task is a request, until it ends. With a `correlation`, it draws how slow a request it is."""
        return self._step(BEGIN, then, correlation=correlation)

    def answer(self, timer: str, in_time: float) -> int:
        """The request has succeeded, in as many attempts as it has had rounds."""
        return self._step(ANSWER, self.end, timer=self.timer(timer), time_limit=in_time)

    def give_up(self) -> int:
        """The request has failed for good."""
        return self._step(GIVE_UP, self.end)

    def time_since_beginning(self, timer: str, then: int) -> int:
        """Record how long ago the task's request began."""
        return self._step(TIME_SINCE_BEGINNING, then, timer=self.timer(timer))

    def time_since_entry(self, timer: str, then: int) -> int:
        """Record how long ago the task got its token."""
        return self._step(TIME_SINCE_ENTRY, then, timer=self.timer(timer))

    def time_since_birth(self, timer: str, then: int) -> int:
        """Record how long ago the task arrived."""
        return self._step(TIME_SINCE_BIRTH, then, timer=self.timer(timer))

    def _coin(self, purpose: str) -> int:
        return self.laws.add(Uniform(0.0, 1.0), purpose)
