"""A HorizontalPodAutoscaler, of `autoscaling/v1` or `v2`, as the fields of `autoscale`."""

from __future__ import annotations

from collections.abc import Mapping

from qplan.core.errors import quote
from qplan.core.fields.quantities import parse_cores, parse_number
from qplan.io.manifests.objects import Entry, StationFields

CPU = ("autoscale", "cpu")

_USUAL_TARGET = "80%"  # of one that names no metric
_ALPHA_ANNOTATIONS = ("autoscaling.alpha.kubernetes.io/metrics", "autoscaling.alpha.kubernetes.io/behavior")


def read_hpa(hpa: Entry, request_shares: Mapping[str, float], fields: StationFields) -> None:
    """`request_shares` has each container's share of the pod's CPU request."""
    spec = hpa["spec"]
    fields.give(("autoscale", "min"), spec["minReplicas"], spec["minReplicas"].text or "1")
    fields.give(("autoscale", "max"), spec["maxReplicas"], spec["maxReplicas"].text or None)
    read_behavior(spec["behavior"], fields)
    for metric in spec["metrics"].each():
        _read_metric(metric, request_shares, fields)
    if percent := spec["targetCPUUtilizationPercentage"]:
        read_cpu_target(percent, "Utilization", 1.0, fields)
    elif not spec["metrics"].each():
        fields.give(CPU, spec["metrics"], _USUAL_TARGET)
    for name in _ALPHA_ANNOTATIONS:
        if annotation := hpa["metadata"]["annotations"][name]:
            fields.leave_out(annotation, f"the annotation {name}, which `autoscaling/v2` has as a field")


def read_behavior(behavior: Entry, fields: StationFields) -> None:
    """It is spelt the same in a scenario, but for a tolerance, which may be a quantity such as `50m`."""
    if not behavior:
        return
    fields.give(("autoscale", "behavior"), behavior, {})
    for direction in ("scaleUp", "scaleDown"):
        rules, path = behavior[direction], ("autoscale", "behavior", direction)
        for name in ("stabilizationWindowSeconds", "selectPolicy"):
            fields.give((*path, name), rules[name], rules[name].text or None)
        if rules["tolerance"]:
            fields.give((*path, "tolerance"), rules["tolerance"], rules["tolerance"].parsed(parse_cores))
        policies = [
            {name: each[name].text for name in ("type", "value", "periodSeconds") if each[name]}
            for each in rules["policies"].each()
        ]
        fields.give((*path, "policies"), rules["policies"], policies or None)


def _read_metric(metric: Entry, request_shares: Mapping[str, float], fields: StationFields) -> None:
    kind = metric["type"].text
    source = metric[kind[:1].lower() + kind[1:]]
    name = source["name"].text or source["metric"]["name"].text or source["metricName"].text
    if not kind.endswith("Resource") or name != "cpu":
        fields.leave_out(metric, f"the target on {quote(name or kind)}")
        return
    share = container_share(source["container"], request_shares, fields)
    # The second of each pair is the spelling of `v2beta1`.
    if percent := source["target"]["averageUtilization"] or source["targetAverageUtilization"]:
        read_cpu_target(percent, "Utilization", share, fields)
    else:
        read_cpu_target(
            source["target"]["averageValue"] or source["targetAverageValue"], "AverageValue", 1.0, fields
        )


def container_share(container: Entry, request_shares: Mapping[str, float], fields: StationFields) -> float:
    """For a target on one container's CPU. All of a station's work is taken to run in that one."""
    share = request_shares.get(container.text, 1.0)
    if share < 1:
        fields.leave_out(container, f"any CPU that containers other than {quote(container.text)} use")
    return share


def read_cpu_target(target: Entry, kind: str, share: float, fields: StationFields) -> None:
    if CPU in fields.places:
        fields.leave_out(target, "a second target on CPU")
    elif kind == "Utilization":
        fields.give(CPU, target, f"{target.parsed(parse_number) * share:.10g}%", share=share)
    else:
        fields.give(CPU, target, None, is_in_cores=True)
        fields.cores_target = target.parsed(parse_cores)
