from __future__ import annotations

import math

from qplan.core.fields.display import show, show_number
from qplan.core.findings import Finding, paper_models
from qplan.core.findings.paper_models import Assumed
from qplan.core.result import Unit

_ONE_SPEED = "All requests in service run at one speed, which follows the number {}, without delay."
_ASSUMPTIONS = {
    Assumed.ALWAYS_A_FREE_SERVER: "Nobody waits or is turned away: there is always a free server.",
    Assumed.INDEPENDENT_SERVICE: (
        "Service times are independent, and do not grow with the number who are busy."
    ),
    Assumed.PERIODIC_START: "The load has been repeating for long.",
    Assumed.EMPTY_START: "Nobody is there at time 0.",
    Assumed.POINTWISE_MAXIMUM: (
        "A `_max` metric is the highest value at any one time of the series."
        " The chance of passing it at some time of the whole run is larger."
    ),
    Assumed.NOBODY_WAITS: "Nobody waits: a customer who finds no server is lost, and does not retry.",
    Assumed.ONE_SERVER_FOR_ALL_UNITS: (
        "A customer keeps one server for all its units, whose number and lengths are independent."
    ),
    Assumed.LONG_RUN: "The answer is a long-run average.",
    Assumed.ONE_PACKET_A_SLOT: (
        "The line sends at most one packet a slot, and its state changes independently of the traffic."
    ),
    Assumed.INDEPENDENT_SESSIONS: (
        "Sessions start independently from slot to slot, and send at least one packet in each of theirs."
    ),
    Assumed.UNLIMITED_BUFFER: (
        "Sessions never slow down for a full buffer, and no packet is dropped:"
        " overflow is the share of slots in which an unlimited buffer holds more than `buffer`."
    ),
    Assumed.SPEED_BY_NUMBER_IN_SERVICE: _ONE_SPEED.format("in service"),
    Assumed.SPEED_BY_NUMBER_PRESENT: _ONE_SPEED.format("present, waiting or not"),
    Assumed.NO_RETRY_OR_ABANDONMENT: (
        "A request that finds no place is lost and does not retry; one that waits never gives up."
    ),
    Assumed.LONG_RUN_OF_OPEN_ARRIVALS: (
        "The answer is a long-run average, and arrivals do not slow down when the system does."
    ),
}


def words(finding: Finding, time_unit: str) -> str:
    match finding:
        case paper_models.Assumption(what):
            return _ASSUMPTIONS[what]
        case paper_models.RareHugeSessions(reason):
            return f"a run tends to miss the rare, huge sessions, so its intervals may lie too low: {reason}"
        case paper_models.NoProductForm(busy, first, second):
            return (
                f"there is no product form: with {busy} busy, it matters whether {first} or {second} gets a"
                " customer first. The chain itself was solved, and the answer depends on the whole law of"
                " units, not only on its mean"
            )
        case paper_models.ScalabilityFitted(residual, measurements, peak):
            shape = "has no peak" if math.isinf(peak) else f"peaks at a concurrency of {show_number(peak, 3)}"
            return (
                f"The fitted law is within {show(residual, Unit.SHARE, digits=2)} of each of the"
                f" {measurements} measured throughputs, and {shape}."
            )
        case paper_models.PoorFit(residual):
            return (
                f"the law misses the load test by up to {show(residual, Unit.SHARE, digits=2)};"
                " leave out `usl: fit` to use the test as it is"
            )
        case paper_models.UncheckedFit():
            return "three concurrencies just fix the law's three numbers, so nothing checks the fit"
        case paper_models.Extrapolated(highest):
            return (
                f"the load test ends at a concurrency of {show_number(highest)};"
                " above that, the answer rests on the fitted law alone"
            )
    raise TypeError(finding)
