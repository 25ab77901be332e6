"""Random days of a queue, and their service level from a chain that follows one caller at a time."""

import numpy as np
from scipy.linalg import expm

from tests.scenarios import exponential, queue


def forecast(counts, interval=10, **more):
    return {"type": "forecast", "interval": interval, "counts": list(counts), **more}


def random_day(rng):
    size = int(rng.integers(3, 7))
    counts, servers = rng.uniform(10, 60, size).round(), rng.integers(1, 7, size)
    counts[rng.integers(size)] *= rng.random() < 0.6
    servers[rng.integers(size - 1)] *= rng.random() < 0.6
    fields = {"answer_within": float(rng.choice([0, 0.5, 3, 14])), "overtime": bool(rng.random() < 0.4)}
    fields |= {"patience": exponential(rng.uniform(1, 6))} if rng.random() < 0.6 else {}
    fields |= {"waiting_room": int(rng.integers(0, 9))} if rng.random() < 0.4 else {}
    if {"patience", "waiting_room"} & fields.keys():
        fields["start"] = str(rng.choice(["empty", "steady", "periodic"]))
    if rng.random() < 0.6 and not fields["overtime"]:
        change = [{"multiply": {"arrivals.scale": 2}}, {"set": {"speed": 0.5}}, {"add": {"servers": -1}}][
            rng.integers(3)
        ]
        fields["incidents"] = [{"at": 7, "for": 9, **change}]
        fields.setdefault("start", "empty")
    return queue(arrivals=forecast(counts.tolist()), servers=servers.tolist(), **fields)


def busy_day(rng):
    """Tens or hundreds of servers that follow a wave of load. Many of its lines have next to no weight."""
    size, peak = int(rng.integers(8, 25)), 10 ** rng.uniform(1.2, 2.4)
    loads = peak * (0.6 - 0.4 * np.cos(2 * np.pi * (np.arange(size) - rng.integers(size)) / size))
    servers = np.ceil(loads + rng.uniform(0.3, 4) * np.sqrt(loads)).astype(int)
    fields = {"answer_within": float(rng.choice([0, 0.05, 0.5])), "overtime": bool(rng.random() < 0.3)}
    fields |= {"patience": exponential(rng.uniform(0.3, 3))} if rng.random() < 0.7 else {}
    fields |= {"waiting_room": int(rng.integers(0, 40))} if rng.random() < 0.2 else {}
    fields["start"] = str(rng.choice(["empty", "steady", "periodic"]))
    return queue(arrivals=forecast((5 * loads).round().tolist(), 5), servers=servers.tolist(), **fields)


def service_levels(counts, servers, length, patience, room, good_wait, nodes=24):
    """With dense matrices on (busy, waiting), for a service of mean 1 and a good wait below the length."""
    states = [(busy, waiting) for busy in range(max(servers) + 1) for waiting in range(room + 1)]
    size, place = len(states), {state: index for index, state in enumerate(states)}

    def started(busy, waiting, count):
        starting = min(max(count - busy, 0), waiting)
        return place[busy + starting, waiting - starting]

    def generator(count, rate, tagged=False):
        """For a tagged caller, `waiting` are those ahead, and the last state is that of being served."""
        rates = np.zeros((size + 1, size + 1))
        for (busy, waiting), index in place.items():
            if busy:
                rates[
                    index,
                    size if tagged and busy - 1 + waiting < count else started(busy - 1, waiting, count),
                ] += busy
            if waiting:
                rates[index, place[busy, waiting - 1]] += waiting / patience
            if busy < count or waiting < room:
                rates[
                    index, place[min(busy + 1, count), waiting] if busy < count else place[busy, waiting + 1]
                ] += rate
            rates[index, index] -= rates[index].sum() + tagged / patience
        return rates

    def change(count, tagged=False):
        moves = np.zeros((size + 1, size + 1))
        for (busy, waiting), index in place.items():
            moves[index, size if tagged and busy + waiting < count else started(busy, waiting, count)] = 1
        moves[size, size] = 1
        return moves

    law, levels = np.eye(size + 1)[0], []
    points, weights = np.polynomial.legendre.leggauss(nodes)
    for count, following, arrivals in zip(servers, [*servers[1:], servers[-1]], counts, strict=True):
        law, own = law @ change(count), generator(count, arrivals / length)
        is_let_in = np.array([busy < count or waiting < room for busy, waiting in states] + [False])
        in_time = let_in = 0.0
        for start, end in ((0, length - good_wait), (length - good_wait, length)):
            for point, weight in zip(
                (points + 1) / 2 * (end - start) + start, weights * (end - start), strict=True
            ):
                found, before = law @ expm(own * point) * is_let_in, min(length - point, good_wait)
                tagged = found @ change(count, True) @ expm(generator(count, 0, True) * before)
                if before < good_wait:
                    tagged = (
                        tagged
                        @ change(following, True)
                        @ expm(generator(following, 0, True) * (good_wait - before))
                    )
                in_time, let_in = in_time + weight * tagged[size], let_in + weight * found.sum()
        levels.append(in_time / let_in)
        law = law @ expm(own * length)
    return levels
