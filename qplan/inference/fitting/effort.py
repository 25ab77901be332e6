"""A time budget as an amount of work. The clock is never read, so the same log always gives the same fit."""

from __future__ import annotations

from dataclasses import dataclass

_REQUESTS_A_SECOND = 3500  # of the short sample, for each second of the budget
_SHORTEST, _LONGEST = 15_000, 1_000_000  # requests in the short sample
_ROUNDS = 4  # of tuning, at the most
_COST_OF_CLOSED_PACING = 3  # times that of open pacing, since its replay must reorder the requests


@dataclass(frozen=True)
class Effort:
    short: int  # requests in the sample that guides the steps of tuning
    long: int  # requests in the sample that ranks the drafts
    events: int  # of each simulation that is reported
    rounds: int
    thorough: bool  # with no profile to fall back on, the Markov candidates get more starts and exact solves

    @property
    def starts(self) -> int:
        """From how many starting points a candidate is tuned."""
        return min(3 if self.thorough else 2, self.rounds)

    @classmethod
    def within(cls, seconds: float, requests: int, exact: bool, closed: bool) -> Effort:
        """The effort that takes about this long on one core. A log without sessions takes less."""
        afforded = _REQUESTS_A_SECOND * seconds / (_COST_OF_CLOSED_PACING if closed else 1)
        short = round(min(max(afforded, _SHORTEST), _LONGEST))
        # A sample of a profile is at least as long as the log, so a long log gets fewer rounds.
        rounds = max(1, round(_ROUNDS * min(1.0, afforded / max(requests, 2 * _SHORTEST))))
        return cls(short, max(10 * short, 2 * requests), 30 * short, rounds, exact and rounds == _ROUNDS)
