"""A brute-force oracle: the forward equations of (busy, served, phase), for exponential service."""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp


def forward(matrices_at, service_rate, initial, breaks, shape):
    """P(busy, served) after the last of `breaks`. `matrices_at(t)` gives D0, D1, ...

    Mass that leaves the table is lost, except that a table with one column does not count the served.
    """
    busy = np.arange(shape[0])[:, None, None]

    def change(time, flat, inside):
        law = flat.reshape(*shape, -1)
        leaving = service_rate * busy * law
        slope = -leaving
        if shape[1] == 1:
            slope[:-1] += leaving[1:]
        else:
            slope[:-1, 1:] += leaving[1:, :-1]
        for size, matrix in enumerate(matrices_at(np.clip(time, *inside))):
            slope[size:] += law[: shape[0] - size] @ matrix
        return slope.ravel()

    law = np.zeros((*shape, len(initial)))
    law[0, 0] = initial
    for start, end in pairwise(breaks):
        inside = (start + 1e-12, end - 1e-12)
        solved = solve_ivp(
            change, (start, end), law.ravel(), "DOP853", [end], args=(inside,), rtol=1e-11, atol=1e-13
        )
        law = solved.y[:, -1]
    return law.reshape(*shape, -1).sum(axis=2)
