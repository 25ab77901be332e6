"""Kubernetes' own autoscaler. Its pods are only records, whose CPU use follows from a known load."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import numpy as np
import yaml

import qplan
from qplan.core.result import Unit
from scripts.programs.validation import cluster as control_plane
from scripts.programs.validation.cluster import Cluster
from scripts.programs.validation.comparison import Comparison
from scripts.programs.validation.processes import Bench
from scripts.programs.validation.scaled_loads import INTERVAL, LOADS, WORK, Load

PROGRAMS = control_plane.PROGRAMS

_COPIES = 8  # of each load, which differ in when they are scraped and synced
_SCRAPE = _SYNC = 15  # seconds
_LEAD = 30  # seconds in which the controller finds the workloads, before any load begins


def _stamp(moment: float) -> str:
    return datetime.fromtimestamp(moment, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


class Service:
    """One copy of a load, in a namespace of its own. Its pods take their work from one line."""

    def __init__(self, cluster: Cluster, load: Load, namespace: str, rng: np.random.Generator) -> None:
        self._cluster, self.load, self.namespace, self._rng = cluster, load, namespace, rng
        self._start = self._now = time.time() + _LEAD + _SCRAPE * rng.random()
        self._next_scrape, self._last_scrape = self._start + _SCRAPE * rng.random(), 0.0
        self._ready_at: dict[str, float] = {}  # by the pod's id
        self._used: dict[str, float] = {}  # since the last scrape, by each pod that is ready
        self._line = 0.0  # of work
        self._first_sync = self._start + _SYNC * rng.random()
        self.pod_seconds = self.ready_seconds = self.peak = 0.0
        cluster.apply(
            "/api/v1/namespaces", {"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": namespace}}
        )
        self._workloads = f"/apis/apps/v1/namespaces/{namespace}/{load.kind.lower()}s"
        cluster.apply(self._workloads, load.manifest()[0])

    @property
    def is_over(self) -> bool:
        return self._now >= self._start + INTERVAL * len(self.load.rates)

    def step(self, pods: list[dict[str, Any]], asked: int) -> None:
        now = time.time()
        ready = [pod for pod in pods if self._is_ready(pod, now)]
        if now <= self._start or self.is_over:
            return
        if now >= self._first_sync:
            folder = f"/apis/autoscaling/v2/namespaces/{self.namespace}/horizontalpodautoscalers"
            self._cluster.apply(folder, self.load.manifest()[1])
            self._first_sync = math.inf
        span, rate = now - self._now, self.load.rates[int((self._now - self._start) / INTERVAL)]
        self._line += WORK * self._rng.poisson(rate * span)
        done = min(self._line, span * self.load.cores * len(ready))
        self._line, self._now = self._line - done, now
        for pod in ready:
            self._used[_id(pod)] = self._used.get(_id(pod), 0.0) + done / len(ready)
        self.pod_seconds, self.ready_seconds = (
            self.pod_seconds + span * asked,
            self.ready_seconds + span * len(ready),
        )
        self.peak = max(self.peak, asked)
        if now >= self._next_scrape:
            if self._last_scrape:
                self._publish(ready)
            self._used, self._last_scrape, self._next_scrape = {}, now, self._next_scrape + _SCRAPE

    def _is_ready(self, pod: dict[str, Any], now: float) -> bool:
        """Does a kubelet's part. The pods that are there before the load have been ready for long."""
        is_first = now < self._start
        ready_at = self._ready_at.setdefault(_id(pod), now - 3600 if is_first else now + self.load.startup)
        if now >= ready_at and pod["status"]["phase"] != "Running":
            condition = {"type": "Ready", "status": "True", "lastTransitionTime": _stamp(ready_at)}
            status = {
                "phase": "Running",
                "startTime": _stamp(ready_at - self.load.startup),
                "conditions": [condition],
            }
            path = f"/api/v1/namespaces/{self.namespace}/pods/{pod['metadata']['name']}/status"
            with suppress(RuntimeError):  # the controller has just taken it away
                self._cluster.call("PATCH", path, {"status": status}, "merge-patch+json")
        return now >= ready_at

    def _publish(self, ready: list[dict[str, Any]]) -> None:
        span = self._now - self._last_scrape
        if self.load.backlog_target:
            value = {"metricName": "backlog", "value": str(round(self._line / WORK))}
            self._put("external.metrics.k8s.io", "backlog", "ExternalMetricValue", "backlog", value)
            return
        for pod in ready:
            usage = {"cpu": f"{round(1e9 * self._used[_id(pod)] / span)}n"}
            sample = {"window": f"{_SCRAPE}s", "containers": [{"name": "api", "usage": usage}]}
            self._put("metrics.k8s.io", "pods", "PodMetrics", pod["metadata"]["name"], sample)
        folder = f"/apis/metrics.k8s.io/v1beta1/namespaces/{self.namespace}/pods"
        names = {pod["metadata"]["name"] for pod in ready}
        for each in self._cluster.call("GET", folder)["items"]:
            if each["metadata"]["name"] not in names:
                self._cluster.call("DELETE", f"{folder}/{each['metadata']['name']}")

    def _put(self, group: str, plural: str, kind: str, name: str, fields: dict[str, Any]) -> None:
        head = {
            "apiVersion": f"{group}/v1beta1",
            "kind": kind,
            "metadata": {"name": name, "labels": self.load.labels},
        }
        folder = f"/apis/{group}/v1beta1/namespaces/{self.namespace}/{plural}"
        self._cluster.apply(folder, head | fields | {"timestamp": _stamp(self._now)})


def _id(pod: dict[str, Any]) -> str:
    return str(pod["metadata"]["uid"])


def run(bench: Bench, _seconds: int) -> Iterator[Comparison]:
    """Each load lasts a quarter of an hour, since the controller's timers cannot be hurried."""
    cluster, rng = Cluster(bench), np.random.default_rng(0)
    services = [
        Service(cluster, load, f"load-{number}-{copy}", rng)
        for number, load in enumerate(LOADS)
        for copy in range(_COPIES)
    ]
    while not all(service.is_over for service in services):
        pods = cluster.call("GET", "/api/v1/pods")["items"]
        asked = {
            each["metadata"]["namespace"]: each["spec"]["replicas"]
            for kind in ("deployments", "statefulsets")
            for each in cluster.call("GET", f"/apis/apps/v1/{kind}")["items"]
        }
        for service in services:
            service.step(
                [pod for pod in pods if pod["metadata"]["namespace"] == service.namespace],
                asked[service.namespace],
            )
        time.sleep(0.5)
    for load in LOADS:
        manifest = bench.write("api.yaml", yaml.safe_dump_all(load.manifest()))
        predicted = qplan.solve(load.scenario(str(manifest))).metrics
        copies = [service for service in services if service.load is load]
        measured = {
            "replica_hours": [each.pod_seconds / 3600 for each in copies],
            "replicas_ready": [each.ready_seconds / INTERVAL / len(load.rates) for each in copies],
            "replicas_peak": [each.peak for each in copies],
        }
        for metric, values in measured.items():
            mean = float(np.mean(values))
            noise = 2.36 * float(np.std(values, ddof=1)) / _COPIES**0.5 / mean
            yield Comparison(load.name, metric, predicted[f"api.{metric}"] or 0.0, mean, noise, Unit.NUMBER)
