"""What is read off a server's log, and above all what is not."""

import numpy as np
import pytest

import qplan
from tests.oracles.servers import as_csv, clients, serve, share

VISITS = clients(2000, 240, seed=1)  # a load of about 11 workers


def responses(requests):
    times = [request.end - request.arrival for request in requests]
    return {"sojourn_mean": np.mean(times), "sojourn_p99": np.quantile(times, 0.99)}


def codes(result):
    return [notice.code for notice in result.warnings]


@pytest.mark.parametrize("closed", [True, False], ids=["closed", "open"])
@pytest.mark.parametrize(("options", "digits", "error"), [({}, 3, 0.03), ({"logged_servers": 14}, 0, 0.12)])
def test_one_log_predicts_other_numbers_of_workers(log_file, closed, options, digits, error):
    path = log_file(as_csv(serve(VISITS, 14, closed), digits=digits))
    for workers in (13, 14, 20):
        wanted, result = (
            responses(serve(VISITS, workers, closed)),
            qplan.replay(path, servers=workers, **options),
        )
        assert {name: result.metrics[name] for name in wanted} == pytest.approx(wanted, rel=error)
    log = result.details["log"]
    assert (log["stamp"], log["logged_servers"], log["pacing"]) == ("end", 14, "closed" if closed else "open")
    assert "of the logged time was waiting" in " ".join(result.summary)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("workers", "count"), [(1, 120), (2, 270), (4, 600), (8, 1200), (16, 2600)])
def test_the_number_of_workers_is_read_off(read, workers, count, seed):
    assert read(as_csv(serve(clients(count, 240, seed), workers))).reading.logged_servers == workers


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("work", [lambda _: 0.3, lambda r: r.uniform(0.2, 0.4)], ids=["constant", "even"])
def test_it_is_read_off_where_the_work_is_too_even_for_much_overtaking(read, work, seed):
    assert read(as_csv(serve(clients(2000, 240, seed, work), 14))).reading.logged_servers == 14


@pytest.mark.parametrize("stamp", ["arrival", "end"])
def test_a_time_with_a_neutral_name_is_settled_by_the_requests(read, stamp):
    reading = read(as_csv(serve(VISITS, 14), time="timestamp", stamp=stamp)).reading
    assert (reading.stamp, reading.logged_servers) == ("end" if stamp == "end" else "start", 14)


def _hosts(seed, hosts, workers):
    each = (serve(clients(170 * workers, 240, 10 * seed + host), workers) for host in range(hosts))
    rows = (
        request._replace(client=f"{host}-{request.client}")
        for host, own in enumerate(each)
        for request in own
    )
    return as_csv(sorted(rows, key=lambda request: request.end))


def _true_service_times(seed):
    requests = serve(clients(2000, 240, seed), 14)
    return as_csv([request._replace(arrival=request.end - request.work) for request in requests])


NO_CLEAR_SERVERS = {
    "unlimited servers": lambda seed: as_csv(serve(clients(2000, 240, seed), 1000)),
    "true service times": _true_service_times,
    "two hosts": lambda seed: _hosts(seed, 2, 6),
    "five hosts": lambda seed: _hosts(seed, 5, 1),
    "whole seconds": lambda seed: as_csv(serve(clients(2000, 240, seed), 14), digits=0),
    "shared cores": lambda seed: as_csv(share(clients(2600, 240, seed), 4)),
    "shared cores, constant work": lambda seed: as_csv(share(clients(2600, 240, seed, lambda _: 0.3), 4)),
}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", NO_CLEAR_SERVERS)
def test_where_the_log_does_not_show_it_nothing_is_changed(read, kind, seed):
    log = read(NO_CLEAR_SERVERS[kind](seed))
    assert log.reading.logged_servers is None
    assert log.service is log.responses
    assert "--logged-servers" in log.reading.notices[0].message


def test_shared_cores_give_back_the_work_and_replay_as_shared(read, log_file):
    visits = clients(2600, 240, 0)
    requests, options = share(visits, 4), {"logged_servers": 4, "logged_discipline": "sharing"}
    log = read(as_csv(requests), **options)
    assert log.service == pytest.approx([requests[row].work for row in log.rows], abs=0.01)
    result = qplan.replay(log_file(as_csv(requests)), servers=5, session="none", **options)
    assert result.metrics["sojourn_mean"] == pytest.approx(
        responses(share(visits, 5))["sojourn_mean"], rel=0.005
    )


@pytest.mark.parametrize(("told", "words"), [(10, "shows 14"), (20, "shows 14")])
def test_an_option_that_the_log_contradicts_is_followed_and_warned_of(read, told, words):
    reading = read(as_csv(serve(VISITS, 14)), logged_servers=told).reading
    assert reading.logged_servers == told
    assert words in reading.notices[0].message


def test_options_turn_each_conclusion_off(log_file):
    path = log_file(as_csv(serve(VISITS, 14)))
    log = qplan.inspect(path, stamp="start", logged_servers="none", pacing="open").log
    assert (log.stamp, log.logged_servers, log.pacing, log.notices) == ("start", None, "open", [])


def test_a_refusal_in_no_time_is_no_quick_service(read):
    header, *rows = as_csv(serve(VISITS, 14)).splitlines()
    refused = [f"{row.split(',')[0]},other{number},0.000,503" for number, row in enumerate(rows[::10])]
    text = "\n".join([f"{header},status", *sorted([*(f"{row},200" for row in rows), *refused])])
    log = read(text)
    assert (len(log.times), log.reading.logged_servers) == (len(rows) + len(refused), 14)
    assert log.service.mean() == pytest.approx(read(as_csv(serve(VISITS, 14))).service.mean(), rel=0.01)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("spread", [0.01, 0.3, 1.0])
def test_the_ends_of_bursts_are_not_taken_for_a_line(columns_file, spread, seed):
    rng = np.random.default_rng(seed)
    lengths = rng.lognormal(2, 0.7, 600)
    ends = np.repeat(np.arange(10) * 120, 60) + rng.uniform(0, spread, 600) + lengths
    order = np.argsort(ends)
    path = columns_file(timestamp=(1.7e9 + ends[order]).round(3), request_time_s=lengths[order].round(3))
    result = qplan.replay(path, servers=20)
    assert result.details["log"]["logged_servers"] is None
    assert "stamp" in codes(result)


def test_an_answer_that_depends_on_the_stamp_says_so(columns_file):
    lengths = np.tile(np.arange(1, 11) + 0.5, 30)
    path = columns_file(time=np.repeat(np.arange(30) * 60, 10) + lengths, duration_s=lengths)
    assert "stamp" in codes(qplan.replay(path, servers=6))
    assert "stamp" not in codes(qplan.replay(path, servers=10))
    assert qplan.replay(path, stamp="end", servers="1..20", targets="wait_p99 <= 0.1").optimum == {
        "servers": 10
    }


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"logged_servers": "many"}, "--logged-servers"),
        ({"logged_servers": 0}, "--logged-servers"),
        ({"logged_discipline": "sharing"}, "--logged-servers"),
        ({"stamp": "middle"}, "--stamp"),
        ({"pacing": "closed", "session": "none"}, "--session"),
    ],
)
def test_bad_options_are_named(read, options, words):
    with pytest.raises(qplan.InputError, match=words):
        read(as_csv(serve(VISITS[:20], 2)), **options)
