"""The metrics of the `tokens` model."""

from functools import partial

from qplan.metrics.catalog import Catalog, Metric
from qplan.result import Unit

_of_queue = partial(Metric, needs_stability=True)
_delay = partial(_of_queue, unit=Unit.TIME, is_law=True)

METRICS = Catalog(
    [
        Metric("throughput", Unit.RATE, "Requests served", "Requests admitted per unit of time."),
        Metric("utilization", Unit.SHARE, "Server load", "Admitted work over the servers' capacity."),
        Metric("session_loss", Unit.SHARE, "Sessions turned away", "The share of sessions turned away."),
        Metric(
            "request_loss",
            Unit.SHARE,
            "Requests lost",
            "Lost over offered requests; a session that is turned away offers one.",
        ),
        Metric("sessions", Unit.COUNT, "Tokens held", "Tokens held, over time.", is_law=True),
        _of_queue("requests", Unit.COUNT, "Requests present", "Requests waiting or in service.", is_law=True),
        _delay("sojourn", label="Response time", meaning="Wait plus service, of any admitted request."),
        _delay("wait", label="Wait", meaning="From a request's arrival to the start of its service."),
        _delay("first_sojourn", label="First response", meaning="The sojourn of a session's first request."),
        _delay("later_sojourn", label="Later responses", meaning="The sojourn of its other requests."),
        _delay(
            "session_sojourn",
            label="Session length",
            meaning="From admission until the token is back and the session's last request has left.",
        ),
        _of_queue(
            "session_request_time",
            Unit.TIME,
            "Responses of a session, summed",
            "The mean sum of the sojourns of a session's requests.",
        ),
        Metric("token_hold_mean", Unit.TIME, "Token held for, mean", "How long a session holds its token."),
        _of_queue("idle_probability", Unit.SHARE, "No request present", "The share of time with no request."),
        Metric("arrival_rate", Unit.RATE, "Sessions offered", "Sessions per unit of time, admitted or not."),
        Metric(
            "arrival_scv",
            Unit.NUMBER,
            "Session gaps, variability",
            "The squared coefficient of variation of the gaps between sessions; 1 for Poisson.",
        ),
        Metric(
            "arrival_correlation",
            Unit.NUMBER,
            "Session gaps, correlation",
            "The correlation of one gap between sessions with the next; 0 for Poisson.",
        ),
    ],
    main="sojourn",
)
