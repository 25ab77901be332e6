"""Short spellings of the scenarios that many tests use."""

from pathlib import Path

ROOT = Path(__file__).parent.parent
CONFIGS = ROOT / "configs"
EXAMPLES = sorted(path for path in CONFIGS.rglob("*.yaml") if path.parent.name != "manifests")

BURSTY = {"type": "map", "D0": [[-6.88, 0.0008], [0.0008, -0.22]], "D1": [[6.8, 0.0792], [0.016, 0.2032]]}


def poisson(rate, **more):
    return {"type": "poisson", "rate": rate, **more}


def exponential(mean):
    return {"type": "exponential", "mean": mean}


def erlang(order, mean):
    return {"type": "erlang", "order": order, "mean": mean}


def constant(value):
    return {"type": "constant", "value": value}


def mmpp(rate, switching):
    """Half and one and a half times the rate, in turns."""
    generator = [[-switching, switching], [switching, -switching]]
    return {"type": "mmpp", "rates": [rate / 2, 3 * rate / 2], "generator": generator}


def sessions(**more):
    return {"requests": {"type": "geometric", "theta": 0.9}, "gap": exponential(0.5), **more}


def tokens(**more):
    """The paper's Poisson example, with four tokens."""
    return {
        "model": "tokens",
        "arrivals": poisson(1),
        "sessions": sessions(),
        "service": erlang(2, 0.125),
        "tokens": 4,
        **more,
    }


def pool(**more):
    """Sessions that wait for a token, and then for each reply."""
    return {
        "model": "tokens",
        "arrivals": poisson(1),
        "admission": {},
        "sessions": {
            "requests": {"type": "geometric", "mean": 3},
            "gap": exponential(0.5),
            "pacing": "closed",
            "linger": 0,
        },
        "service": exponential(0.4),
        "servers": 2,
        "tokens": 4,
        **more,
    }


def queue(rate=0.5, servers=1, **more):
    return {
        "model": "queue",
        "arrivals": poisson(rate),
        "service": exponential(1),
        "servers": servers,
        **more,
    }


def leaving_out(scenario, key):
    return {name: value for name, value in scenario.items() if name != key}


def network(stations, *flows, **more):
    return {"model": "network", "stations": stations, "flows": list(flows), **more}


def flow(rate, *steps, name="f", **more):
    """With no rate, `more` must give its users or its arrivals."""
    return {"name": name, **({"arrivals": poisson(rate)} if rate else {}), "steps": list(steps), **more}


def visit(station, mean=1, **more):
    """For one exponential service."""
    return {"at": station, "service": exponential(mean), **more}
