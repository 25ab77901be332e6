"""Kubernetes manifests, as people write them and as kubectl and Helm print them."""

import json

import pytest
import yaml

import qplan
from tests.scenarios import flow, network, visit

SECRET = "hunter2-do-not-print"


def container(name="app", request="500m", limit=None, **more):
    resources = {kind: {"cpu": cpu} for kind, cpu in (("requests", request), ("limits", limit)) if cpu}
    return {"name": name, "env": [{"name": "PASSWORD", "value": SECRET}], "resources": resources, **more}


def workload(name="api", containers=None, kind="Deployment", pod=None, **spec):
    template = {"spec": {"containers": containers or [container()], **(pod or {})}}
    return {
        "apiVersion": "apps/v1",
        "kind": kind,
        "metadata": {"name": name},
        "spec": {"template": template, **spec},
    }


def resource(name="cpu", **target):
    return {"type": "Resource", "resource": {"name": name, "target": target or {"averageUtilization": 60}}}


def scaler(kind, name, target_kind, spec):
    spec = {"scaleTargetRef": {"kind": target_kind, "name": name}, **spec}
    return {"apiVersion": "v2", "kind": kind, "metadata": {"name": name}, "spec": spec}


def hpa(*metrics, name="api", kind="Deployment", **spec):
    spec = {"minReplicas": 2, "maxReplicas": 9, "metrics": list(metrics), **spec}
    return scaler("HorizontalPodAutoscaler", name, kind, spec)


def scaled_object(*triggers, **spec):
    return scaler("ScaledObject", "api", "Deployment", {"triggers": list(triggers), **spec})


def trigger(kind, **metadata):
    return {"type": kind, "metadata": {"host": f"amqp://me:{SECRET}@broker", **metadata}}


@pytest.fixture
def load(tmp_path):
    def of(*documents, text=None, station=None, **more):
        (tmp_path / "k8s.yaml").write_text(text or yaml.safe_dump_all(documents, sort_keys=False))
        own = {"name": "api", "manifest": "k8s.yaml", "servers": 2, "startup": 30, **(station or {})}
        (tmp_path / "plan.yaml").write_text(
            yaml.safe_dump(network([own], flow(50, visit("api", 0.01)), **more))
        )
        return qplan.load(tmp_path / "plan.yaml")

    return of


def station_of(scenario):
    return scenario.checked.model.stations[0]


def warnings_of(scenario):
    return " ".join(each.message for each in scenario.checked.notices if each.code == "manifest")


def test_requests_and_limits_are_summed_over_containers_and_sidecars(load):
    containers = [container(request="900m", limit="2"), container("proxy", request=None, limit="100m")]
    inits = [container("migrate", "4", "4"), container("logs", "50m", "0.2", restartPolicy="Always")]
    scenario = load(
        workload(containers=containers, pod={"initContainers": inits}, replicas=3), hpa(resource())
    )
    own = station_of(scenario)
    assert (own.replicas, own.cpu_request, own.cpu_limit) == (3, 1.05, 2.3)
    assert (own.autoscale.min, own.autoscale.max, own.autoscale.cpu, own.autoscale.behavior) == (
        2,
        9,
        0.6,
        None,
    )
    assert not warnings_of(scenario)


def test_documents_a_list_and_json_give_the_same(load):
    objects = [
        {"apiVersion": "v1", "kind": "Secret", "data": {"key": SECRET}},
        workload("db"),
        workload(),
        hpa(resource()),
    ]
    listed = {"apiVersion": "v1", "kind": "List", "items": objects}
    helm = "---\n# Source: chart/templates/empty.yaml\n---\n" + yaml.safe_dump_all(objects)
    stations = [
        station_of(load(text=text)) for text in (helm, yaml.safe_dump(listed), json.dumps(listed, indent=4))
    ]
    assert stations[0].autoscale.cpu == 0.6
    assert len({each.model_dump_json(exclude={"startup"}) for each in stations}) == 1


def test_a_field_of_the_scenario_wins_and_the_rest_are_settings_too(load):
    behavior = {
        "scaleUp": {"selectPolicy": "Min", "tolerance": "50m"},
        "scaleDown": {"stabilizationWindowSeconds": 60},
    }
    own = {
        "CPU-Request": 1,
        "autoscale": {"min": 4, "behavior": {"scaleDown": {"stabilizationWindowSeconds": 0}}},
    }
    scenario = load(workload(), hpa(resource(), behavior=behavior), station=own, time_unit="min")
    built = scenario.checked.model.system.nodes[0].autoscale
    assert (built.min, built.max, built.cpu_request, built.down.window) == (4, 9, 1, 0)
    assert (built.up.select, built.tolerance, built.sync, built.up.policies[0].period) == (
        "Min",
        (0.1, 0.05),
        0.25,
        0.25,
    )
    assert scenario.settings.number("stations.api.autoscale.max") == 9


@pytest.mark.parametrize(
    ("autoscaler", "share"),
    [
        (hpa(), 0.8),
        (hpa(targetCPUUtilizationPercentage=70), 0.7),
        (hpa({"type": "Resource", "resource": {"name": "cpu", "targetAverageUtilization": 150}}), 1.5),
        (hpa(resource(type="AverageValue", averageValue="200m")), 0.4),
        (scaled_object({"type": "cpu", "metricType": "Utilization", "metadata": {"value": "55"}}), 0.55),
    ],
)
def test_each_spelling_of_a_cpu_target(load, autoscaler, share):
    own = station_of(load(workload(), autoscaler)).autoscale
    assert own.cpu == pytest.approx(share) and own.min > 0


def test_a_stateful_set_starts_one_pod_at_a_time_unless_it_is_parallel(load):
    for policy, is_in_turn in (({}, True), ({"podManagementPolicy": "Parallel"}, False)):
        scenario = load(workload(kind="StatefulSet", **policy), hpa(resource(), kind="StatefulSet"))
        assert station_of(scenario).autoscale.one_at_a_time is is_in_turn


@pytest.mark.parametrize(
    ("own", "totals", "activation"),
    [
        (trigger("rabbitmq", mode="QueueLength", value="100.5", activationValue="3"), {"backlog": 100.5}, 3),
        (trigger("rabbitmq", mode="MessageRate", value="20"), {"rate": 20}, 0),
        (trigger("aws-sqs-queue"), {"concurrency": 5}, 0),
        (trigger("aws-sqs-queue", queueLength="8", scaleOnInFlight="false"), {"backlog": 8}, 0),
        (trigger("kafka", lagThreshold="50", activationLagThreshold="7"), {"concurrency": 50}, 7),
    ],
)
def test_keda_triggers(load, own, totals, activation):
    made = hpa({"type": "External", "external": {"metric": {"name": "s0"}}})
    made["metadata"] = {"name": "made", "ownerReferences": [{"kind": "ScaledObject"}]}
    station = station_of(load(workload(), scaled_object(own, cooldownPeriod=60), made))
    autoscale = station.autoscale
    assert (autoscale.totals, autoscale.activation, station.balancer) == (totals, activation, "pull")
    assert (autoscale.min, autoscale.max, autoscale.cooldown) == (0, 100, 60)


@pytest.mark.parametrize(
    ("documents", "named"),
    [
        ([workload(), hpa(resource("memory"), resource())], "the target on 'memory' (line"),
        ([workload(), scaled_object(trigger("cron"), trigger("redis"))], "the trigger 'cron'"),
        ([workload(), scaled_object(trigger("kafka"))], "partitions"),
        ([workload(), hpa(resource(), name="typo")], "whose workload is not in the file"),
        ([workload(containers=[container(), container("proxy", "10m", "100m")])], "the CPU limits"),
        (
            [workload(), {"kind": "VerticalPodAutoscaler", "spec": {"targetRef": {"name": "api"}}}],
            "the VerticalPodAutoscaler",
        ),
    ],
)
def test_what_cannot_be_modelled_is_named(load, documents, named):
    assert named in warnings_of(load(*documents))


def test_a_target_from_outside_needs_the_scenario_to_say_what_it_is(load):
    documents = workload(), hpa({"type": "Pods", "pods": {"metric": {"name": "http_requests"}}})
    with pytest.raises(
        qplan.InputError, match=r"plan.yaml:\d+: stations.0.manifest: .*no target.*'http_requests'"
    ):
        station_of(load(*documents))
    assert station_of(load(*documents, station={"autoscale": {"rate": 20}})).autoscale.max == 9


PLAIN = yaml.safe_dump_all([workload(replicas=3), hpa(resource())], sort_keys=False)


@pytest.mark.parametrize(
    ("text", "says"),
    [
        (PLAIN.replace("minReplicas: 2", "minReplicas: 12"), r"k8s.yaml:\d+: spec.minReplicas: `min` is 12"),
        (PLAIN.replace("maxReplicas: 9", "maxReplicas: lots"), r"k8s.yaml:\d+: spec.maxReplicas: .*'lots'"),
        (PLAIN.replace("500m", "half"), r"k8s.yaml:\d+: .*requests.cpu: .*'half'"),
        (
            PLAIN.replace("cpu: 500m", "memory: 1Gi"),
            r"k8s.yaml:\d+: .*a share of the request, and there is none",
        ),
        (PLAIN.replace("replicas: 3", "replicas: {{ .Values.n }}"), r"k8s.yaml:\d+: this is a Helm template"),
        (PLAIN.replace("500m", '"{{ .Values.cpu }}"'), "this is a Helm template"),
        ("{{- if .Values.on }}\n" + PLAIN + "{{- end }}\n", "k8s.yaml:1: this is a Helm template"),
        (
            PLAIN.replace("name: api", "name: a") + "---\n" + PLAIN.replace("name: api", "name: b"),
            "none is named 'api'",
        ),
        (PLAIN + "---\n" + yaml.safe_dump(hpa()), "has two autoscalers"),
        (PLAIN.replace(SECRET, f"a: {SECRET}"), r"k8s.yaml:\d+: this is not valid YAML"),
        (PLAIN.replace("containers:", f"containers: {SECRET}\n      others:"), "containers: expected a list"),
        (f"kind: Secret\ndata: {SECRET}", "there is no Deployment or StatefulSet"),
    ],
)
def test_a_fault_is_located_and_shows_no_secret(load, text, says):
    with pytest.raises(qplan.InputError, match=says) as refusal:
        station_of(load(text=text))
    assert SECRET not in str(refusal.value)


def test_a_tag_is_not_run_and_a_template_in_another_object_is_no_fault(load, tmp_path):
    others = (
        f"---\nkind: ConfigMap\ndata: !!python/object/apply:os.mkdir ['{tmp_path}/made']\nalert:"
        f" '{{{{ $value }}}}'\n"
    )
    assert station_of(load(text=PLAIN + others)).replicas == 3
    assert not (tmp_path / "made").exists()


def test_init_writes_a_scenario_that_runs_from_its_own_folder(qplan_cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plans").mkdir()
    outside = hpa({"type": "External", "external": {"metric": {"name": "x"}}}, name="2.worker")
    documents = [
        workload(),
        hpa(resource(), resource("memory")),
        workload("2.worker"),
        outside,
        workload("db"),
    ]
    (tmp_path / "all: of it.yaml").write_text(yaml.safe_dump_all(documents))
    assert qplan_cli("init", "network", "--manifest", "all: of it.yaml", "-o", "plans/plan.yaml").status == 0
    done = qplan_cli("solve", "plans/plan.yaml", "--precision", "20%", "--json")
    assert set(done.json["autoscalers"]) == {"api", "app-2-worker"}
    assert "memory" in (tmp_path / "plans/plan.yaml").read_text()
    assert SECRET not in (tmp_path / "plans/plan.yaml").read_text() + done.out + done.err


def test_check_gates_a_lower_minimum_and_optimize_names_the_line(qplan_cli, load, tmp_path):
    def with_minimum(least):
        scenario = load(
            workload(), hpa(resource(), minReplicas=least), station={"servers": 1, "balancer": "pull"}
        )
        fields = scenario.to_dict() | {"targets": ["sojourn_p99 <= 2"]}
        fields["flows"] = [
            flow(0, visit("api", 0.1), arrivals={"type": "forecast", "interval": 60, "counts": [60, 1500]})
        ]
        (tmp_path / "plan.yaml").write_text(yaml.safe_dump(fields))
        return qplan_cli("check", tmp_path, "--precision", "20%")

    assert with_minimum(4).status == 0
    lowered = with_minimum(2)
    assert lowered.status == 1 and "sojourn_p99" in lowered.out
    plan = qplan.optimize(tmp_path / "plan.yaml", vary="stations.api.autoscale.min=1..6", precision=0.2)
    (change,) = plan.details["changes"]
    assert (change["field"], change["value"]) == ("spec.minReplicas", "3")
    assert "minReplicas" in (tmp_path / "k8s.yaml").read_text().splitlines()[change["line"] - 1]
