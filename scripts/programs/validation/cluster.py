"""Kubernetes' own control plane on loopback, with no nodes. The caller plays the kubelet and the metrics."""

from __future__ import annotations

import json
import secrets
import ssl
import time
from contextlib import suppress
from http.client import HTTPSConnection
from typing import Any

from scripts.programs.validation.processes import HOST, Bench

PROGRAMS = ("etcd", "kube-apiserver", "kube-controller-manager", "openssl")

_CONTROLLERS = "horizontalpodautoscaling,deployment,replicaset,statefulset"
_SECONDS_TO_START = 60
# Each metrics API is stood in for by a custom resource of the same name, which the controller reads alike.
_METRICS = (
    ("metrics.k8s.io", "pods", "PodMetrics"),
    ("external.metrics.k8s.io", "backlog", "ExternalMetricValue"),
)


class Cluster:
    def __init__(self, bench: Bench) -> None:
        self._token, self._port = secrets.token_hex(16), bench.free_port()
        store, peers = (f"http://{HOST}:{bench.free_port()}" for _ in range(2))
        bench.serve(
            int(store.rpartition(":")[2]),
            "etcd",
            *("--listen-client-urls", store, "--advertise-client-urls", store, "--listen-peer-urls", peers),
            "--unsafe-no-fsync",
        )
        certificate = "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=qplan"
        bench.finish(
            "openssl",
            bench.start("openssl", *certificate.split(), "-addext", f"subjectAltName=IP:{HOST}"),
            30,
        )
        bench.write("tokens.csv", f"{self._token},admin,admin,system:masters\n")
        bench.serve(
            self._port,
            "kube-apiserver",
            f"--etcd-servers={store}",
            f"--secure-port={self._port}",
            *(f"--{option}={HOST}" for option in ("bind-address", "advertise-address")),
            *(
                f"--{option}=key.pem"
                for option in ("tls-private-key-file", "service-account-signing-key-file")
            ),
            *(f"--{option}=cert.pem" for option in ("tls-cert-file", "service-account-key-file")),
            "--service-account-issuer=qplan",
            "--token-auth-file=tokens.csv",
            "--endpoint-reconciler-type=none",
            "--disable-admission-plugins=ServiceAccount",
        )
        self._tls = ssl.create_default_context(cafile=bench.folder / "cert.pem")
        self._connection = HTTPSConnection(HOST, self._port, context=self._tls)
        self._wait_for("/readyz")
        for group, plural, kind in _METRICS:
            self.call(
                "POST",
                "/apis/apiextensions.k8s.io/v1/customresourcedefinitions",
                _resource(group, plural, kind),
            )
            self._wait_for(f"/apis/{group}/v1beta1/{plural}")
        bench.write("kubeconfig", json.dumps(self._kubeconfig()))
        options = (
            "--kubeconfig=kubeconfig --leader-elect=false --secure-port=0 --kube-api-qps=500"
            " --kube-api-burst=500"
        )
        bench.start("kube-controller-manager", *options.split(), f"--controllers={_CONTROLLERS}")

    def _kubeconfig(self) -> dict[str, Any]:
        server = {"server": f"https://{HOST}:{self._port}", "certificate-authority": "cert.pem"}
        return {
            "clusters": [{"name": "own", "cluster": server}],
            "users": [{"name": "own", "user": {"token": self._token}}],
            "contexts": [{"name": "own", "context": {"cluster": "own", "user": "own"}}],
            "current-context": "own",
        }

    def _wait_for(self, path: str) -> None:
        deadline = time.monotonic() + _SECONDS_TO_START
        while time.monotonic() < deadline:
            with suppress(RuntimeError):
                self.call("GET", path)
                return
            time.sleep(0.5)
        raise RuntimeError(f"the API server never served {path}")

    def call(self, method: str, path: str, body: Any = None, kind: str = "json") -> Any:
        headers = {"Authorization": f"Bearer {self._token}", "Content-Type": f"application/{kind}"}
        self._connection.request(method, path, None if body is None else json.dumps(body), headers)
        answer = self._connection.getresponse()
        text = answer.read().decode()
        if answer.status >= 300:
            raise RuntimeError(f"{method} {path}: {text}")
        return json.loads(text) if text.startswith("{") else text

    def apply(self, folder: str, thing: dict[str, Any]) -> None:
        """Creates it, or brings it up to date."""
        path = f"{folder}/{thing['metadata']['name']}?fieldManager=qplan&force=true"
        self.call("PATCH", path, thing, "apply-patch+yaml")


def _resource(group: str, plural: str, kind: str) -> dict[str, Any]:
    schema = {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}}
    return {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {
            "name": f"{plural}.{group}",
            "annotations": {"api-approved.kubernetes.io": "unapproved"},
        },
        "spec": {
            "group": group,
            "scope": "Namespaced",
            "names": {"plural": plural, "kind": kind},
            "versions": [{"name": "v1beta1", "served": True, "storage": True, "schema": schema}],
        },
    }
