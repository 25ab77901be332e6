import json

import jsonschema
import pytest
import yaml

import qplan
from qplan.models import PURPOSES
from tests.scenarios import EXAMPLES, tokens

TEXT = """model: tokens
arrivals:
  type: poisson
  rate: 1
sessions:
  requests: {type: geometric, mean: 10}
  gap: {type: exponential, mean: 0.5}
service: {type: erlang, order: 2, mean: 0.125}
tokens: 4
"""


def swapped(old, new):
    assert old in TEXT
    return TEXT.replace(old, new)


@pytest.mark.parametrize(
    "content",
    [
        swapped("0.125", "125e-3"),
        swapped("mean: 10", "mean: 010"),
        swapped("rate: 1", "rate: 60 per minute"),
        swapped("rate: 1", "rate: 1,0"),
        swapped("mean: 0.5", "mean: 0,5 s"),
        swapped("poisson", "Poisson"),
        swapped("tokens: 4", 'Tokens: "4.0"'),
        swapped("  ", "\xa0\xa0"),
        swapped("gap: {", "gap: {<<: {type: constant}, "),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-le"),
        f"# café\n{TEXT}".encode("cp1252"),
        f"---\n{TEXT}---\n",
        json.dumps(yaml.safe_load(TEXT), indent="\t"),
    ],
)
def test_another_spelling_gives_the_same_answer(scenario_file, content):
    assert qplan.solve(scenario_file(content)).metrics == pytest.approx(qplan.solve(tokens()).metrics)


def test_a_name_stays_text(scenario_file):
    assert qplan.load(scenario_file(TEXT + "name: NO")).name == "NO"


MAP = "type: map\n  D0: [[-2, 1], [1, -2]]\n  D1: "


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (swapped("tokens: 4", "tokns: 4"), [":9: tokns", "did you mean 'tokens'"]),
        (swapped("model: tokens", "model: token"), [":1: model", "did you mean 'tokens'"]),
        (swapped("erlang", "erlnag"), [":8: service.type", "'erlang'"]),
        (TEXT + "tokens: 5", [":10: tokens", "first on line 9"]),
        (TEXT + "TOKENS: 5", ["twice"]),
        (swapped("rate: 1", "rate: -1"), [":4: arrivals.rate", "above 0", "4 |   rate: -1"]),
        (swapped("rate: 1", "rate: !!python/name:math.pi"), [":4:", "tag"]),
        (swapped("rate: 1", "rate: *nowhere"), [":4:", "*nowhere"]),
        (swapped("  rate", "\trate"), [":4:", "tabs"]),
        (swapped("mean: 10}", "mean: 10"), [":6:", "close every"]),
        (swapped("mean: 0.5", "mean: 1,500ms"), ["'1,500' has two readings"]),
        (swapped("mean: 0.5", "mean: 1:30"), ["'1:30'"]),
        (swapped("{type: exponential, mean: 0.5}", "500ms"), ["constant", "exponential"]),
        (swapped("{type: exponential, mean: 0.5}", "{type: constant, value: 0}"), ["always zero"]),
        (swapped("mean: 0.5", "mean: 0.5, rate: 2"), ["not several"]),
        (swapped("geometric", "poisson"), ["can be zero", "min: 1"]),
        (
            swapped("type: poisson\n  rate: 1", MAP + "[[1, 0], [0.45, 1]]"),
            [":5: arrivals.D1: row 2", "0.45"],
        ),
        (
            swapped("type: poisson\n  rate: 1", MAP + "[[0,5, 0,5], [0, 1]]"),
            ["'0,5' could be one number or two"],
        ),
        (swapped("type: poisson\n  rate: 1", MAP + "[[2, -1], [0, 1]]"), ["row 1, column 2 is negative"]),
        (
            swapped("type: poisson", "type: mmpp\n  rates: [1, 2]\n  generator: [[0, 0], [1, -1]]"),
            ["never reaches"],
        ),
        (TEXT + "targets: [sojurn_mean <= 1]", [":10: targets", "sojourn_mean"]),
        (TEXT + "targets: [sojourn <= 1]", ["sojourn_p99"]),
        (TEXT + "targets: [session_loss <= 5]", ["write 5%"]),
        (TEXT + "targets: [wait_p100 <= 5]", ["not a percentile"]),
        (TEXT + "version: 2", ["upgrade"]),
        ("# nothing\n", ["empty"]),
        ("- 1\n- 2\n", ["mapping"]),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", ["not a text file"]),
    ],
)
def test_a_fault_is_named_with_its_place_and_its_mend(qplan_cli, scenario_file, content, said):
    done = qplan_cli("solve", scenario_file(content))
    assert (done.status, done.out) == (2, "")
    assert all(words in done.err for words in said), done.err


def test_all_faults_come_at_once_in_the_order_of_the_file(scenario_file):
    text = swapped("rate: 1", "rate: x").replace("order: 2", "order: 0") + "colour: red\ntargets: [wait <= 1]"
    with pytest.raises(qplan.InputError) as raised:
        qplan.load(scenario_file(text))
    assert [fault.line for fault in raised.value.faults] == [4, 8, 10, 11]


def test_a_rounded_matrix_is_repaired_with_a_warning():
    arrivals = {"type": "map", "D0": [[-1, 0.333333], [0.5, -1]], "D1": [[0.333333, 0.333333], [0, 0.5]]}
    result = qplan.solve(tokens(arrivals=arrivals, tokens=2))
    assert "row 1" in result.warnings[0].message
    assert result.metrics["arrival_rate"] == pytest.approx(4 / 7, rel=1e-6)


def test_a_path_is_relative_to_its_scenario(scenario_file):
    scenario_file("Service times\n\nid;took (ms)\n1;100,5\n2;149,5\n", "times.csv")
    samples = {"type": "samples", "path": "times.csv", "column": "took (ms)"}
    result = qplan.solve(scenario_file(tokens(service={**samples, "unit": "ms"})))
    assert result.metrics["utilization"] == pytest.approx(qplan.solve(tokens()).metrics["utilization"])
    assert qplan.solve(scenario_file(tokens(service=samples))).metrics == result.metrics


def test_the_schema_takes_every_shipped_scenario_and_refuses_a_misspelling(qplan_cli):
    validator = jsonschema.Draft202012Validator(qplan_cli("schema").json)
    validator.check_schema(validator.schema)
    texts = [path.read_text() for path in EXAMPLES] + [qplan_cli("init", m).out for m in PURPOSES]
    for text in texts:
        for document in yaml.safe_load_all(text):
            validator.validate(json.loads(json.dumps(document)))
    assert not validator.is_valid(tokens(tokns=4))
    assert not validator.is_valid(tokens(service={"type": "erlang", "mean": 1}))


def test_the_schema_takes_the_spellings_that_qplan_takes(qplan_cli):
    validator = jsonschema.Draft202012Validator(qplan_cli("schema").json)
    scenario = {
        "$schema": "qplan.json",
        "model": "Queue",
        "Arrivals": {"type": "poisson", "rate": 1},
        "service": {"type": "Exponential", "mean": 1},
        "servers": 2,
        "waiting-room": 3,
        "discipline": "FCFS",
    }
    validator.validate(scenario)
    assert qplan.solve(scenario).status == "ok"
    assert not validator.is_valid(scenario | {"serverz": 2})


def test_json_with_a_schema_and_an_escaped_emoji(scenario_file):
    name = "Desk \N{TELEPHONE RECEIVER} \\ud83d"
    assert qplan.load(scenario_file(json.dumps(tokens(name=name) | {"$schema": "s.json"}))).name == name


@pytest.mark.parametrize("field", ["patience", "speed", "waiting_room"])
def test_null_removes_a_field(qplan_cli, scenario_file, field):
    given = {"patience": {"type": "exponential", "mean": 1}, "speed": 2}
    path = scenario_file(tokens(**{field: given[field]} if field in given else {}))
    assert (
        qplan_cli("solve", path, "--set", f"{field}=null", "--json").json["metrics"]
        == qplan.solve(tokens()).metrics
    )
    assert qplan_cli("solve", path, "--set", "nothing=null").status == 2


def test_another_tools_word_gets_our_own():
    with pytest.raises(qplan.InputError, match="did you mean 'patience'"):
        qplan.solve(tokens(timeout="30s"))
    with pytest.raises(qplan.InputError, match="choose from"):
        qplan.solve({"model": "infinite-server", "timeout": "30s"})


def test_a_refusal_names_the_one_limit_that_was_passed():
    with pytest.raises(qplan.NoAnswerError, match=r"[\d,]+ states, past the limit of 400,000\n"):
        qplan.solve(tokens(waiting_room=20_000, tokens=30), method="exact")
