from __future__ import annotations

from itertools import groupby

from qplan.core.fields.display import counted, joined, show, show_moment
from qplan.core.findings import Finding, autoscalers
from qplan.core.findings.autoscalers import Cause
from qplan.core.result import Unit

_CAUSES = {
    Cause.LAG: "its metrics had not shown the load yet",
    Cause.STARTING: "new pods were still starting",
    Cause.HIDDEN: "saturated pods hid the true demand, so it asked for too few",
    Cause.POLICY: "a policy or a stabilization window held it back",
    Cause.MAXIMUM: "it had reached its maximum",
    Cause.AT_ZERO: "it had scaled to zero",
    Cause.OUTAGE: "an incident had taken replicas away",
}
_REMEDIES = {
    Cause.LAG: "A higher `min` or a lower target leaves room for that time.",
    Cause.STARTING: "A higher `min`, a lower target or a shorter `startup` would help.",
    Cause.HIDDEN: "Try a lower `cpu` target, a higher `min`, or a target on `rate` or `concurrency`.",
    Cause.POLICY: "Let `behavior.scaleUp` add more at a time, or raise `min`.",
    Cause.MAXIMUM: "Raise `max`.",
    Cause.AT_ZERO: "Keep a `min` of 1, or shorten `polling`.",
    Cause.OUTAGE: "A higher `min` or a lower target leaves room for that.",
}


def words(finding: Finding, time_unit: str) -> str:
    def time(length: float) -> str:
        return show(length, Unit.TIME, time_unit, 2)

    match finding:
        case autoscalers.Scaled(station, mean, peak, hours):
            lead = f"{station} has {_count(mean)} replicas on average"
            if peak is None or hours is None:
                return f"{lead}."
            return f"{lead}, and {_count(peak)} at its peak: {_count(hours)} replica hours."
        case autoscalers.MissedDuring(target, (start, end, clock), others):
            first, last = (show_moment(each, clock, time_unit) for each in (start, end))
            more = f", and in {counted(others, 'other interval')}" if others else ""
            return f"{target} is missed from {first} to {last}{more}."
        case autoscalers.ShortOfReplicas(station, causes, are_shares):
            parts = [
                f"for {f'{show(amount, Unit.SHARE, digits=2)} of the time' if are_shares else time(amount)}"
                f" {_CAUSES[cause]}"
                for cause, amount in causes.items()
            ]
            return f"{station} was short of replicas: {'; '.join(parts)}. {_REMEDIES[next(iter(causes))]}"
        case autoscalers.OnTarget(station):
            return f"{station} had the replicas that its autoscaler aims at, so that target is too high."
        case autoscalers.Swinging(station, low, high, period):
            return (
                f"The count of {station} swings between about {low:.0f} and {high:.0f}, once in"
                f" {time(period)}."
                " A longer `scaleDown` window, a slower `scaleUp` or a higher `min` would calm it."
            )
        case autoscalers.InstantStartup(station):
            return f"{station} has no `startup`, so its new replicas are taken to be ready at once"
        case autoscalers.PricedByReservation(counts_cores):
            return (
                "The scenario has no `cost`, so that is the mean number of"
                f" {'cores requested' if counts_cores else 'replicas'}."
            )
        case autoscalers.BestFixed(is_decided=False):
            return "The best fixed count could not be decided."
        case autoscalers.BestFixed(_, None):
            return "No fixed count up to the maximum meets the targets."
        case autoscalers.BestFixed(counts, float(cost), chosen):
            fixed = joined([counted(count, f"{station} replica") for station, count in counts.items()])
            saving = 1 - chosen / cost if cost else 0.0
            outcome = f"saves {saving:.0%}" if saving >= 0.005 else "saves nothing"
            return (
                f"The best fixed count is {fixed}, at a cost of {show(cost, Unit.NUMBER)}: the autoscaler"
                f" {outcome}."
            )
        case autoscalers.ManifestChanges(changes):
            return " ".join(
                _changes_in(list(own)) for _, own in groupby(changes, lambda each: (each.file, each.owner))
            )
    raise TypeError(finding)


def _changes_in(changes: list[autoscalers.ManifestChange]) -> str:
    """For those of one object."""
    where = f"{changes[0].file}, for {changes[0].owner}" if changes[0].file else "the manifest"
    fields = [
        f"{each.field} to {each.value}" + (f" (line {each.line})" if each.line else "") for each in changes
    ]
    return f"In {where}, set {joined(fields)}."


def _count(value: float) -> str:
    return show(value, Unit.COUNT, digits=3)
