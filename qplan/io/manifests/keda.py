"""KEDA's ScaledObject, as the fields of `autoscale`. The keys and defaults are those of KEDA 2."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from qplan.core.errors import quote
from qplan.core.fields.quantities import parse_number
from qplan.io.manifests.hpa import container_share, read_behavior, read_cpu_target
from qplan.io.manifests.objects import Entry, StationFields


class Trigger(NamedTuple):
    """A queue's length is a `backlog`. One that includes the messages in process is a `concurrency`."""

    metric: str
    key: str  # of its target. That of its activation threshold is `activation` and this, capitalized.
    default: str | None = None


_TRIGGERS = {
    "aws-sqs-queue": Trigger("concurrency", "queueLength", "5"),
    "azure-queue": Trigger("concurrency", "queueLength", "5"),
    "azure-servicebus": Trigger("concurrency", "messageCount", "5"),
    "gcp-pubsub": Trigger("concurrency", "value", "10"),
    "kafka": Trigger("concurrency", "lagThreshold", "10"),
    "apache-kafka": Trigger("concurrency", "lagThreshold", "10"),
    "nats-jetstream": Trigger("concurrency", "lagThreshold", "10"),
    "pulsar": Trigger("concurrency", "msgBacklogThreshold", "10"),
    "rabbitmq": Trigger("backlog", "value"),
    "redis": Trigger("backlog", "listLength", "5"),
    "redis-cluster": Trigger("backlog", "listLength", "5"),
    "redis-sentinel": Trigger("backlog", "listLength", "5"),
}
_PAUSES = tuple(f"autoscaling.keda.sh/paused{each}" for each in ("", "-replicas", "-scale-in", "-scale-out"))


def read_scaled_object(scaler: Entry, request_shares: Mapping[str, float], fields: StationFields) -> None:
    spec = scaler["spec"]
    fields.give(("autoscale", "min"), spec["minReplicaCount"], spec["minReplicaCount"].text or "0")
    fields.give(("autoscale", "max"), spec["maxReplicaCount"], spec["maxReplicaCount"].text or "100")
    for name, key in (("polling", "pollingInterval"), ("cooldown", "cooldownPeriod")):
        fields.give(("autoscale", name), spec[key], f"{spec[key].text}s" if spec[key] else None)
    if spec["idleReplicaCount"]:
        fields.give(("autoscale", "idle_at_zero"), spec["idleReplicaCount"], "true")
    read_behavior(spec["advanced"]["horizontalPodAutoscalerConfig"]["behavior"], fields)
    for name in _PAUSES:
        if (pause := scaler["metadata"]["annotations"][name]) and pause.text != "false":
            raise pause.error(
                "this autoscaler is paused", "remove the annotation, or give the station no manifest"
            )
    if formula := spec["advanced"]["scalingModifiers"]["formula"]:
        fields.leave_out(formula, "the formula of `scalingModifiers`, with its triggers")
        return
    for trigger in spec["triggers"].each():
        _read_trigger(trigger, request_shares, fields)
    only_on_cpu = all(each["type"].text in ("cpu", "memory") for each in spec["triggers"].each())
    if only_on_cpu and fields.values["autoscale", "min"] == "0":  # KEDA then keeps one
        fields.values["autoscale", "min"] = "1"


def _read_trigger(trigger: Entry, request_shares: Mapping[str, float], fields: StationFields) -> None:
    kind, settings = trigger["type"].text, trigger["metadata"]
    if kind == "cpu":
        share = container_share(settings["containerName"], request_shares, fields)
        read_cpu_target(settings["value"], (trigger["metricType"] or settings["type"]).text, share, fields)
        return
    known = _as_configured(kind, settings)
    if known is None or trigger["metricType"].text == "Value" or ("autoscale", known.metric) in fields.places:
        fields.leave_out(trigger, f"the trigger {quote(kind)}")
        return
    target, unit = settings[known.key], "/s" if known.metric == "rate" else ""
    if not (target or known.default):
        raise target.error("this field is required")
    fields.give(("autoscale", known.metric), target, f"{target.text or known.default}{unit}")
    fields.give(("balancer",), trigger, "pull")
    activation = settings[f"activation{known.key[0].upper()}{known.key[1:]}"]
    if activation and activation.parsed(parse_number):
        fields.give(("autoscale", "activation"), activation, activation.text)
    if "kafka" in kind:
        fields.leave_out(trigger, "Kafka's partitions, so keep `max` at or below their number")


def _as_configured(kind: str, settings: Entry) -> Trigger | None:
    """What a trigger measures can depend on its settings."""
    known, mode = _TRIGGERS.get(kind), settings["mode"].text
    if known is None:
        return None
    if kind == "rabbitmq":
        if mode == "MessageRate":
            return known._replace(metric="rate")
        known = known if mode else Trigger("backlog", "queueLength", "20")
        is_over_http = settings["protocol"].text == "http" or settings["host"].text.startswith("http")
        if is_over_http and settings["excludeUnacknowledged"].text != "true":
            known = known._replace(metric="concurrency")
    if settings["scaleOnInFlight"].text == "false" or settings["queueLengthStrategy"].text == "visibleonly":
        known = known._replace(metric="backlog")
    if settings["subscriptionSize"]:
        known = known._replace(key="subscriptionSize")
    return known if mode in ("", "QueueLength", "SubscriptionSize", "NumUndeliveredMessages") else None
