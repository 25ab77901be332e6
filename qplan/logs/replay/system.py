"""What a log is replayed through, and the traffic that the log becomes there."""

from __future__ import annotations

import re
from dataclasses import dataclass

from qplan.errors import InputError, blaming, quote
from qplan.fields.display import show
from qplan.fields.quantities import parse_number, parse_whole
from qplan.logs.log import TIES_WORTH_A_WORD, RequestLog
from qplan.logs.options import LogOptions, seconds
from qplan.logs.reading.selection import spread_ties
from qplan.logs.replay.solution import Replay
from qplan.logs.replay.traffic import Traffic
from qplan.logs.sessions import form_sessions, session_timeout
from qplan.result import Notice, Unit

MAX_COUNT = 10**9

_LARGEST_RECHECK = 1_000_000  # requests; past this, the warning about ties comes without figures


def count_or_range(value: int | str | range, option: str) -> int | range:
    """`4`, or `1..40` with both ends."""
    with blaming(option):
        if isinstance(value, range):
            value = f"{value.start}..{value.stop - 1}" if value.step == 1 else "a range with a step"
        ends = [parse_whole(end) for end in re.split(r"\.\.|(?<=\d)-", str(value), maxsplit=1)]
        if not 1 <= ends[0] <= ends[-1] <= MAX_COUNT:
            raise InputError(
                f"{quote(value)} is no count from 1 to {MAX_COUNT:,}", "write 4, or a range: 1..40"
            )
    return ends[0] if len(ends) == 1 else range(ends[0], ends[1] + 1)


@dataclass(frozen=True)
class Shaping:
    """How a log's rows become traffic."""

    timeout: float
    linger: float
    scale: float
    keep_gaps: bool

    @classmethod
    def of(cls, options: LogOptions, linger: str | float, scale: str | float, keep_gaps: bool) -> Shaping:
        with blaming("--scale"):
            factor = parse_number(scale)
            if not 1e-12 <= factor <= 1e12:
                raise InputError(f"must be from 1e-12 to 1e12, but is {quote(scale)}", "2 is twice the load")
        return cls(session_timeout(options), seconds(linger, "--linger", zero=True), factor, keep_gaps)

    def traffic(self, log: RequestLog) -> Traffic:
        assert log.service is not None
        sessions = None if log.clients is None else form_sessions(log, self.timeout)
        return Traffic(log.times, log.service, sessions, self.linger).compressed(self.scale, self.keep_gaps)

    def require_sessions(self, log: RequestLog, tokens: object) -> None:
        for option, given in (("--tokens", tokens is not None), ("--linger", self.linger > 0)):
            if given and log.clients is None:
                raise InputError(f"{option} needs sessions", "name the column of clients with --session")

    def notices(self, options: LogOptions, limited: bool) -> list[Notice]:
        """What the user left to a default that moves the answer."""
        notices = []
        if limited and options.get("session_timeout") is None:
            message = (
                f"a session is taken to end after {show(self.timeout, Unit.TIME)} of silence; the tokens"
                " needed depend strongly on this, so give your system's own --session-timeout"
            )
            notices.append(Notice("session-timeout", message))
        if limited and self.scale != 1 and not self.keep_gaps:
            message = (
                "--scale also shortens each session, so as many are open at once as before;"
                " add --keep-gaps for more sessions of the same length"
            )
            notices.append(Notice("scaled-sessions", message))
        return notices

    def tie_notices(
        self, log: RequestLog, options: LogOptions, servers: int, tokens: int | None
    ) -> list[Notice]:
        if options.get("ties") is not None or log.tied_share < TIES_WORTH_A_WORD:
            return []
        effect = "which may overstate waits"
        if len(log.times) <= _LARGEST_RECHECK:
            kept, spread = (
                Replay(self.traffic(each), servers, tokens).wait.mean().value
                for each in (log, spread_ties(log))
            )
            if abs(spread - kept) <= 0.05 * kept:
                return []
            effect = (
                f"for a mean wait of {show(kept, Unit.TIME)}; spread out, they give {show(spread, Unit.TIME)}"
            )
        message = (
            f"{log.tied_share:.0%} of the requests have the same time as the one before, and arrive together,"
            f" {effect}; choose --ties keep or --ties spread"
        )
        return [Notice("ties", message)]
