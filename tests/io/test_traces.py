"""Spans become calls, however they were exported, and whatever is missing from them."""

import gzip
import json
from dataclasses import replace

import pytest

import qplan
from qplan.io.logs.reading import unpacking
from tests.oracles.exports import EXPORTS, jaeger, otlp, table
from tests.oracles.traced_system import Span


def trace(number, root="GET /page"):
    """`web` takes 100 ms: 10 of its own, `a` and `b` in parallel, a query, and 20 more of its own."""
    start, name = 2.0 * number, f"{number + 1:032x}"

    def span(own, parent, service, operation, kind, first, last, **attributes):
        ids = (each and f"{number + 1:08x}{each:08x}" for each in (own, parent))
        return Span(
            name, *ids, service, operation, kind, start + first / 1e3, start + last / 1e3, None, attributes
        )

    return [
        span(1, None, "web", root, "server", 0, 100),
        span(2, 1, "web", "GET", "client", 10, 40),
        span(3, 2, "a", "GET /a", "server", 12, 38),
        span(4, 1, "web", "GET", "client", 10, 70),
        span(5, 4, "b", "GET /b", "server", 15, 65),
        span(6, 1, "web", "SELECT shop.books", "client", 70, 80, **{"db.system": "mysql"}),
    ]


def traces(count=40, change=lambda number, spans: spans):
    return [span for number in range(count) for span in change(number, trace(number))]


# own time, transit, and the share of the response time that its own time is
EXPECTED = {"web": (30, 0, 0.3), "a": (26, 4, 0), "b": (50, 10, 0.5), "mysql": (10, 0, 0.1)}


def services(found):
    return {
        each.name: (round(1000 * each.own, 2), round(1000 * each.transit, 2), round(each.own_share, 3))
        for each in found.services
    }


def warnings(found):
    return {each.code: each.message for each in found.warnings}


@pytest.fixture
def inspect(log_file):
    return lambda spans, export=otlp, **options: qplan.inspect(log_file(export(spans)), **options)


@pytest.mark.parametrize("export", EXPORTS)
def test_each_format_gives_the_same_services(inspect, export):
    found = inspect(traces(), EXPORTS[export])
    assert services(found) == EXPECTED
    assert (found.requests, found.service.mean, found.utilization) == (40, pytest.approx(0.1), None)
    assert [(each.name, each.operation) for each in found.flows] == [("page", "GET /page")]
    assert found.services[0].calls == ["a", "b", "mysql"]


def test_a_trace_may_be_spread_over_files_of_several_formats(log_file):
    by_service = {name: [each for each in traces() if each.service == name] for name in ("a", "b", "web")}
    files = [
        log_file(table(by_service["a"]), "a.csv"),
        log_file(table(by_service["b"][5:]), "b.csv"),
        log_file(jaeger(by_service["b"][:10]), "b.json"),
        log_file(gzip.compress(otlp(by_service["web"]).encode()), "web.gz"),
    ]
    found = qplan.inspect(files)
    assert services(found) == EXPECTED
    assert [(each.reason, each.rows) for each in found.log.dropped] == [("spans that were exported twice", 5)]


def test_traces_can_come_through_a_pipe(qplan_cli):
    assert len(qplan_cli("inspect", "-", "--json", stdin=table(traces())).json["services"]) == 4


def test_an_export_may_be_one_very_long_line(inspect, monkeypatch):
    monkeypatch.setattr(unpacking, "MAX_LINE_BYTES", 1000)
    assert services(inspect(traces(), jaeger)) == EXPECTED


def test_accents_may_be_composed_or_not(inspect):
    spellings = "caf\u00e9", "cafe\u0301"
    spans = traces(
        change=lambda number, spans: [
            *spans[:2],
            replace(spans[2], service=spellings[number % 2]),
            *spans[3:],
        ]
    )
    assert set(services(inspect(spans))) == {"web", "café", "b", "mysql"}


def test_kinds_are_not_needed(inspect):
    assert services(inspect([replace(each, kind=None) for each in traces()])) == EXPECTED


@pytest.mark.parametrize("skew", [-3600, -0.02, 0.03, 5])
def test_clocks_may_disagree(inspect, skew):
    def skewed(spans):
        return [
            replace(each, start=each.start + skew, end=each.end + skew) if each.service == "b" else each
            for each in spans
        ]

    assert services(inspect(skewed(traces()))) == EXPECTED
    # Without client spans, the visit itself must be put on its caller's clock.
    alone = traces(change=lambda _, spans: [spans[0], replace(spans[4], parent=spans[0].id)])
    assert services(inspect(skewed(alone))) == {"web": (50, 0, 0.5), "b": (50, 0, 0.5)}


@pytest.mark.parametrize(
    ("sender", "receiver"), [("producer", "consumer"), ("client", "server"), (None, None)]
)
def test_a_child_that_outlives_its_parent_adds_no_time(inspect, sender, receiver):
    def with_mail(_, spans):
        root = spans[0]
        sent = Span(
            root.trace,
            f"a{root.id[1:]}",
            root.id,
            "web",
            "send",
            sender,
            root.start + 0.09,
            root.start + 0.091,
        )
        return [
            *spans,
            sent,
            Span(
                root.trace, f"b{root.id[1:]}", sent.id, "mail", "process", receiver, sent.end, sent.end + 0.5
            ),
        ]

    assert services(inspect(traces(change=with_mail))) == EXPECTED | {"mail": (500, 0, 0)}


def test_a_root_may_have_a_parent_that_is_never_exported(inspect):
    found = inspect(traces(change=lambda _, spans: [replace(spans[0], parent="f" * 16), *spans[1:]]))
    assert (services(found), found.requests, found.log.dropped) == (EXPECTED, 40, [])


def test_a_load_generators_span_is_no_station(inspect):
    def generated(_, spans):
        root = spans[0]
        sender = Span(
            root.trace, f"a{root.id[1:]}", None, "k6", "GET", "client", root.start - 0.02, root.end + 0.005
        )
        return [sender, replace(root, parent=sender.id), *spans[1:]]

    found = inspect(traces(change=generated))
    assert (list(services(found)), found.service.mean) == (list(EXPECTED), pytest.approx(0.125))
    assert found.services[0].transit == pytest.approx(0.025)


def test_a_span_whose_parent_was_lost_goes_under_its_usual_caller(inspect):
    found = inspect(traces(change=lambda number, spans: spans[:1] + spans[2:] if number < 8 else spans))
    assert {each.name: each.calls for each in found.services} == {
        "web": ["a", "b", "mysql"],
        "a": [],
        "b": [],
        "mysql": [],
    }
    assert {round(each.rate / found.rate, 9) for each in found.services} == {1}
    assert "8 spans" in warnings(found)["missing-spans"]


DAMAGE = {
    "in a trace with no root": (lambda spans: spans[1:], 5),
    "in a cycle of parents": (lambda spans: [replace(spans[0], parent=spans[2].id), *spans[1:]], 6),
    "ending before they start": (lambda spans: [replace(each, end=each.start - 0.001) for each in spans], 6),
}


@pytest.mark.parametrize("export", EXPORTS)
@pytest.mark.parametrize("reason", DAMAGE)
def test_damaged_traces_are_counted_and_too_many_are_refused(inspect, reason, export):
    damage, spans_in_each = DAMAGE[reason]

    def damaged(count):
        return traces(change=lambda number, spans: damage(spans) if 0 < number <= count else spans)

    found = inspect(damaged(8), EXPORTS[export])
    assert (services(found), found.requests) == (EXPECTED, 32)
    assert [(each.reason, each.rows) for each in found.log.dropped] == [
        (f"spans {reason}", 8 * spans_in_each)
    ]
    with pytest.raises(qplan.InputError, match=f"more than a fifth.*9 of 40 traces.*{reason}"):
        inspect(damaged(9), EXPORTS[export])


def test_a_sample_gives_the_rates_before_sampling(inspect):
    mark = {"sampler.type": "probabilistic", "sampler.param": 0.25}
    marked = traces(change=lambda _, spans: [replace(spans[0], attributes=mark), *spans[1:]])
    rates = [
        each.rate
        for found in (inspect(marked, jaeger), inspect(traces(), sampled="25%"))
        for each in found.services
    ]
    assert rates == pytest.approx([4 * 40 / 78] * 8)


def test_where_chooses_traces_by_their_root_or_else_one_service(inspect):
    spans = [
        span for number in range(40) for span in trace(number, "GET /health" if number % 4 else "GET /page")
    ]
    assert (inspect(spans, where="name == 'GET /page'").requests, inspect(spans, start="20s").requests) == (
        10,
        30,
    )
    one = inspect(spans, where="service_name == 'b'")
    assert (one.services, one.service.mean) == (None, pytest.approx(0.05))
    with pytest.raises(qplan.InputError, match="no trace passes --where"):
        inspect(spans, where="name == 'GET /b'")


@pytest.mark.parametrize(
    ("name", "attributes", "station"),
    [
        ("query", {"peer.service": "books-db", "db.system": "mysql"}, "books-db"),
        ("query", {"peer.service": "10.0.0.7:3306", "db.system.name": "mysql"}, "mysql"),
        ("redis.get", {}, "redis"),
        ("SELECT * FROM books", {}, "database"),
        ("POST", {"server.address": "pay.example.com"}, "external"),
    ],
)
def test_what_shows_only_as_client_spans_is_a_station(inspect, name, attributes, station):
    found = inspect(
        traces(change=lambda _, spans: [*spans[:5], replace(spans[5], name=name, attributes=attributes)])
    )
    assert services(found)[station] == EXPECTED["mysql"]


def test_two_services_may_each_have_a_database_of_one_kind(inspect):
    def with_another(_, spans):
        attributes = {"db.system": "mysql", "server.address": "db-2"}
        return [
            *spans,
            replace(
                spans[5],
                id=f"a{spans[5].id[1:]}",
                parent=spans[4].id,
                service="b",
                start=spans[4].start,
                end=spans[4].start + 0.02,
                attributes=attributes,
            ),
        ]

    assert {"web-mysql", "b-mysql"} < set(services(inspect(traces(change=with_another))))


@pytest.mark.parametrize(
    ("name", "operation"),
    [
        (lambda number: f"GET /users/{number}/orders?token=secret{number}", "GET /users/*/orders"),
        (lambda number: f"GET https://shop.example.com/items/{number:08x}-aaaa", "GET /items/*"),
        (lambda number: f"GET /people/{'abcdefgh'[number % 8]}{'ijklm'[number // 8]}", "GET /people/*"),
        (lambda number: f"POST /mail/user{number}@example.test", "POST /mail/*"),
        (lambda number: f"GET 10.1.2.{number}:8080/v2/status", "GET /v2/status"),
    ],
)
def test_an_operation_is_named_without_its_values(inspect, name, operation):
    found = inspect([span for number in range(40) for span in trace(number, name(number))])
    assert [each.operation for each in found.flows] == [operation]


def test_traces_beside_a_log_are_refused(log_file):
    with pytest.raises(qplan.InputError, match="read them apart"):
        qplan.inspect([log_file(otlp(traces()), "a.json"), log_file("time,service\n1,0.5\n2,0.5\n", "b.csv")])


def test_both_sides_of_a_call_in_zipkins_first_format(log_file):
    def span(number, own, parent, marks):
        annotations = [
            {
                "value": mark,
                "timestamp": 1_767_261_600_000_000 + number * 10**6 + time,
                "endpoint": {"serviceName": service},
            }
            for mark, time, service in marks
        ]
        return {
            "traceId": f"{number + 1:x}",
            "id": own,
            "parentId": parent,
            "name": "get",
            "annotations": annotations,
            "binaryAnnotations": [],
        }

    call = [("cs", 1000, "web"), ("sr", 2000, "api"), ("ss", 7000, "api"), ("cr", 9000, "web")]
    spans = [
        [span(number, "a", None, [("sr", 0, "web"), ("ss", 10_000, "web")]), span(number, "b", "a", call)]
        for number in range(5)
    ]
    assert services(qplan.inspect(log_file(json.dumps(spans)))) == {"web": (2, 0, 0.2), "api": (5, 3, 0.5)}
