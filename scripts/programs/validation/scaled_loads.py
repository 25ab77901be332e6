"""The loads under which the real autoscaler is run, each as a manifest and as a scenario."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

WORK = 0.01  # seconds of CPU in one request
INTERVAL = 30  # seconds, for each rate


@dataclass(frozen=True)
class Load:
    name: str
    rates: list[float]
    replicas: int
    startup: int
    autoscaler: dict[str, Any]  # its `spec`
    cores: int = 4  # that a pod can use. It asks for one.
    kind: str = "Deployment"
    backlog_target: int = 0
    labels: dict[str, str] = field(default_factory=lambda: {"app": "api"})

    def manifest(self) -> list[dict[str, Any]]:
        container = {"name": "api", "image": "api", "resources": {"requests": {"cpu": "1"}}}
        pod = {"metadata": {"labels": self.labels}, "spec": {"containers": [container]}}
        workload = {"replicas": self.replicas, "selector": {"matchLabels": self.labels}, "template": pod}
        target = {"scaleTargetRef": {"apiVersion": "apps/v1", "kind": self.kind, "name": "api"}}
        return [
            {"apiVersion": "apps/v1", "kind": self.kind, "metadata": {"name": "api"}, "spec": workload},
            {
                "apiVersion": "autoscaling/v2",
                "kind": "HorizontalPodAutoscaler",
                "metadata": {"name": "api"},
                "spec": target | self.autoscaler,
            },
        ]

    def scenario(self, manifest: str) -> dict[str, Any]:
        station = {"name": "api", "manifest": manifest, "servers": self.cores, "balancer": "pull"}
        station |= {"startup": self.startup} | (
            {"autoscale": {"backlog": self.backlog_target}} if self.backlog_target else {}
        )
        arrivals = {
            "type": "forecast",
            "interval": INTERVAL,
            "counts": [rate * INTERVAL for rate in self.rates],
        }
        steps = [{"at": "api", "service": {"type": "constant", "value": WORK}}]
        return {
            "model": "network",
            "stations": [station],
            "flows": [{"name": "f", "arrivals": arrivals, "steps": steps}],
        }


def _on_cpu(least: int, most: int, percent: int, **more: Any) -> dict[str, Any]:
    cpu = {"name": "cpu", "target": {"type": "Utilization", "averageUtilization": percent}}
    return {
        "minReplicas": least,
        "maxReplicas": most,
        "metrics": [{"type": "Resource", "resource": cpu}],
        **more,
    }


def _on_backlog(most: int, each: int) -> dict[str, Any]:
    backlog = {"metric": {"name": "backlog"}, "target": {"type": "AverageValue", "averageValue": str(each)}}
    return {"minReplicas": 1, "maxReplicas": most, "metrics": [{"type": "External", "external": backlog}]}


def _policy(kind: str, value: int, period: int) -> dict[str, Any]:
    return {"type": kind, "value": value, "periodSeconds": period}


_SPIKE = [150] * 4 + [750] * 8 + [200] * 18
_CAUTIOUS = {
    "scaleUp": {
        "stabilizationWindowSeconds": 60,
        "selectPolicy": "Min",
        "policies": [_policy("Pods", 3, 45), _policy("Percent", 50, 30)],
    },
    "scaleDown": {"stabilizationWindowSeconds": 30, "policies": [_policy("Pods", 1, 30)]},
}

LOADS = (
    Load("a spike", _SPIKE, 3, 45, _on_cpu(2, 30, 55)),
    Load("a spike that saturates the pods", _SPIKE, 3, 60, _on_cpu(2, 20, 70), cores=1),
    Load(
        "twenty times the load, with an empty `behavior`",
        [45] * 3 + [900] * 10 + [90] * 17,
        1,
        30,
        _on_cpu(1, 40, 50, behavior={}),
        cores=16,
    ),
    Load(
        "cautious policies",
        [200] * 2 + [720] * 14 + [130] * 14,
        4,
        20,
        _on_cpu(2, 30, 50, behavior=_CAUTIOUS),
    ),
    Load(
        "a wave",
        [*([250, 400, 650, 820, 650, 400] * 5)],
        5,
        40,
        _on_cpu(2, 30, 65, behavior={"scaleDown": {"stabilizationWindowSeconds": 0}}),
    ),
    Load(
        "a StatefulSet, a pod at a time",
        [150] * 2 + [520] * 14 + [150] * 14,
        3,
        40,
        _on_cpu(2, 30, 55),
        cores=1,
        kind="StatefulSet",
    ),
    Load(
        "consumers on their backlog",
        [80] * 2 + [450] * 12 + [60] * 16,
        1,
        30,
        _on_backlog(12, 2000),
        cores=1,
        backlog_target=2000,
    ),
)
