"""Inspect a request log, replay it, or fit a scenario to it."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, TypeAlias, Unpack

from qplan.api.options import names
from qplan.errors import InputError, blaming, quote, require_extra
from qplan.evaluation import Question
from qplan.fields.quantities import parse_number
from qplan.logs.options import DEFAULT_FIT_BUDGET, LogOptions, seconds, word
from qplan.metrics.catalog import Catalog
from qplan.parallel import Progress
from qplan.result import Result
from qplan.scenario.targets import Target, parse_target

if TYPE_CHECKING:
    from qplan.logs.fitting.outcome import Fit
    from qplan.logs.inspection.survey import Inspection

LogPath: TypeAlias = str | os.PathLike[str]


def _require_libraries() -> None:
    for module in ("polars", "numba"):
        require_extra(module, "full", "reading a log")


def _one_count(value: int | str, option: str) -> int:
    from qplan.logs.replay.system import count_or_range

    count = count_or_range(value, option)
    if isinstance(count, range):
        raise InputError(f"{option}: only replay takes a range", "give one number")
    return count


def _targets(texts: Iterable[str], catalog: Catalog) -> list[Target]:
    targets = []
    for text in names(texts):
        with blaming(f"--target {quote(text)}"):
            targets.append(parse_target(text, catalog, "s"))
    return targets


def inspect(log: LogPath, *, servers: int | str = 1, **options: Unpack[LogOptions]) -> Inspection:
    """What is in a log: rate over time, bursts, sessions and service times, and a warning for each trap."""
    _require_libraries()
    from qplan.logs.inspection.survey import survey
    from qplan.logs.inspection.traps import find_traps
    from qplan.logs.reading.reader import read_log
    from qplan.logs.sessions import session_timeout

    count, timeout = _one_count(servers, "--servers"), session_timeout(options)
    requests = read_log(log, options, needs_service=False)
    found = survey(requests, count, timeout)
    found.warnings = [*requests.reading.notices, *find_traps(requests, found, options)]
    return found


def replay(
    log: LogPath,
    *,
    servers: int | str | range = 1,
    tokens: int | str | range | None = None,
    linger: str | float = 0,
    scale: str | float = 1,
    keep_gaps: bool = False,
    targets: Iterable[str] = (),
    metrics: Iterable[str] = (),
    distributions: bool = False,
    progress: Progress | None = None,
    **options: Unpack[LogOptions],
) -> Result:
    """What the log's own requests would have met with this many servers and tokens.

    One of the two may be a range, such as `"1..40"`. The result is then a `Plan`, as from `optimize`: the
    most tokens, or the fewest servers, that meet the targets.
    """
    _require_libraries()
    from qplan.logs.reading.reader import read_log
    from qplan.logs.replay.answer import Replayer
    from qplan.logs.replay.choice import fewest_servers, most_tokens
    from qplan.logs.replay.solution import catalog_of
    from qplan.logs.replay.system import Shaping, count_or_range

    server_count = count_or_range(servers, "--servers")
    token_count = None if tokens is None else count_or_range(tokens, "--tokens")
    shaping = Shaping.of(options, linger, scale, keep_gaps)
    targets = names(targets)
    if isinstance(server_count, range) and isinstance(token_count, range):
        raise InputError("only one of --servers and --tokens may be a range", "fix the other")
    if (isinstance(server_count, range) or isinstance(token_count, range)) and not targets:
        raise InputError("a range needs something to choose by", "add --target, as in 'wait_p99 <= 2s'")
    requests = read_log(log, options, needs_service=True)
    shaping.require_sessions(requests, tokens)
    traffic = shaping.traffic(requests)
    question = Question(names(metrics), if_cheap=("wait_p99",), distributions=distributions)
    replayer = Replayer(requests.reading.file, traffic, _targets(targets, catalog_of(traffic)), question)
    result: Result
    if isinstance(token_count, range):
        assert isinstance(server_count, int)
        result = most_tokens(replayer, server_count, token_count, progress)
        token_count = int(result.reported)
    elif isinstance(server_count, range):
        result = fewest_servers(replayer, server_count, token_count, progress)
        server_count = int(result.reported)
    else:
        result = replayer.answer(server_count, token_count)
    result.details["log"] = requests.reading.to_dict()
    result.warnings[:0] = [
        *requests.reading.notices,
        *shaping.notices(options, limited=tokens is not None),
        *shaping.tie_notices(requests, options, server_count, token_count),
    ]
    return result


def fit(
    log: LogPath,
    *,
    servers: int | str = 1,
    tokens: int | str | None = None,
    linger: str | float = 0,
    scale: str | float = 1,
    keep_gaps: bool = False,
    targets: Iterable[str] = (),
    method: str | None = None,
    budget: str | float = DEFAULT_FIT_BUDGET,
    max_error: str | float | None = None,
    progress: Progress | None = None,
    **options: Unpack[LogOptions],
) -> Fit:
    """A scenario whose waits are those of the log's replay, with the measured error of that.

    `targets` are copied into it. With `method="exact"` it has an exact solver. `budget` is a time, which is
    turned into a fixed amount of work. With `max_error`, a larger error makes the status `missed`.
    """
    _require_libraries()
    from qplan.logs.fitting.brief import Brief
    from qplan.logs.fitting.fit import fit_log
    from qplan.logs.reading.reader import read_log
    from qplan.logs.replay.system import Shaping
    from qplan.models import model_named

    brief = Brief(
        Shaping.of(options, linger, scale, keep_gaps),
        _one_count(servers, "--servers"),
        None if tokens is None else _one_count(tokens, "--tokens"),
        word(method, "--method", "auto", "exact") == "exact",
        seconds(budget, "--budget"),
        None if max_error is None else _tolerance(max_error),
        names(targets),
    )
    requests = read_log(log, options, needs_service=True)
    brief.shaping.require_sessions(requests, tokens)
    _targets(brief.targets, model_named("queue" if requests.clients is None else "tokens").metrics)
    fitted = fit_log(requests, brief, progress)
    fitted.warnings[:0] = [
        *requests.reading.notices,
        *brief.shaping.notices(options, limited=requests.clients is not None),
        *brief.shaping.tie_notices(requests, options, brief.servers, brief.tokens),
    ]
    return fitted


def _tolerance(value: str | float) -> float:
    with blaming("--max-error"):
        share = parse_number(value)
        if share <= 0 or (share > 1 and not str(value).strip().endswith("%")):
            raise InputError(f"{quote(value)} is not a share above 0", "write 25% or 0.25")
    return share
