from __future__ import annotations

from qplan.core.findings import Finding, omissions


def words(finding: Finding, time_unit: str) -> str:
    match finding:
        case omissions.PercentilesOnRequest():
            return "Percentiles of the response time take longer here; ask for one with --metric sojourn_p99."
        case omissions.CostlyMetric(metric):
            return f"{metric}: left out, because it is costly here; ask for it with --metric"
        case omissions.OnlyMoments(error):
            return f"only moments are given: {error}"
    raise TypeError(finding)
