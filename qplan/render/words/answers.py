from __future__ import annotations

from qplan.core.fields.display import show
from qplan.core.findings import Finding, answers
from qplan.core.result import Unit

_FIXED: dict[type, str] = {
    answers.NoJointLaw: "there is no joint law, because the system is overloaded",
    answers.NotInBaseline: "not in the baseline yet; add it with --update",
    answers.SeparateSteadyStates: "each row is solved as a steady state of its own, so no backlog carries"
    " over from one to the next",
}


def value_of(measured: answers.Measured, time_unit: str, digits: int = 3) -> str:
    return measured.sign + show(measured.value, measured.label.unit, time_unit, digits)


def words(finding: Finding, time_unit: str) -> str:
    match finding:
        case answers.WorkAloneMisses(target, least, condition):
            where = f"Under {condition}: " if condition else ""
            return (
                f"{where}The service time alone misses {target}: even if nobody waited,"
                f" it would be at least {show(least, Unit.TIME, time_unit, 3)}."
            )
        case answers.NoneLeft(setting):
            return f"No {setting} are left."
        case answers.Compared(metrics, []):
            return f"Exact and simulated agree on all {metrics} metrics."
        case answers.Compared(_, apart):
            return f"Exact and simulated disagree on {', '.join(apart)}."
        case answers.Disagreement(names):
            return (
                f"{', '.join(names)}: exact and simulated differ beyond chance; trust neither, and report it"
            )
        case answers.Simulated(obstacle):
            return f"simulated, because {obstacle.headline}"
        case answers.BudgetSpent(half_width, precision):
            reached, wanted = (show(share, Unit.SHARE, digits=2) for share in (half_width, precision))
            return f"the budget ran out at a half-width of {reached}, short of {wanted}; raise --budget"
        case answers.HiddenMiss(target, worst):
            return (
                f"{target} is met as a whole, but not in every interval: {worst.metric} is"
                f" {value_of(worst, time_unit)}. Put the target on {worst.metric} to require that"
            )
        case answers.Inaccurate(names, limit):
            return f"{', '.join(names)}: left out, because the error would be above {limit:g}"
        case answers.NotListed(law, obstacle):
            return f"the law of {law} is not listed: {obstacle.message}"
    return _FIXED[type(finding)]
