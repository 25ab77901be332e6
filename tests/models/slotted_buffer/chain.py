"""A brute-force oracle: the chain of (content, line state, slots left of every active session)."""

from collections import defaultdict
from functools import cache
from itertools import product

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve


def content_law(line, types, most):
    """Each type is three mappings from count to chance: starts, length and packets."""

    def joined(first, second):
        both = defaultdict(float)
        for (one, p), (other, q) in product(first.items(), second.items()):
            both[one + other] += p * q
        return both

    newcomers = {(): 1.0}
    for kind, (starts, length, _) in enumerate(types):
        of_kind = defaultdict(float)
        for count, chance in starts.items():
            for lengths in product(length, repeat=count):
                of_kind[tuple((kind, each) for each in lengths)] += chance * np.prod(
                    [length[n] for n in lengths]
                )
        newcomers = joined(newcomers, of_kind)

    @cache
    def adding(kinds):
        packets = {0: 1.0}
        for kind in kinds:
            packets = joined(packets, types[kind][2])
        moves = sum(chance * np.eye(most, k=count) for count, chance in packets.items())
        moves[:, -1] += 1 - moves.sum(axis=1)
        return moves

    transitions, success = np.array(line["transitions"]), np.array(line["success"])[:, None]
    down = np.eye(most, k=-1)
    down[0, 0] = 1
    states, blocks = [()], defaultdict(float)
    for source, active in enumerate(states):
        for new, chance in newcomers.items():
            sending = sorted(active + new)
            following = tuple((kind, left - 1) for kind, left in sending if left > 1)
            if following not in states:
                states.append(following)
            blocks[source, states.index(following)] += chance * adding(tuple(kind for kind, _ in sending))
    grid = np.full((len(states), len(states)), None)
    for place, added in blocks.items():
        grid[place] = sparse.kron(sparse.coo_array(success * transitions), down @ added, "csr")
        grid[place] += sparse.kron(sparse.coo_array((1 - success) * transitions), added, "csr")
    balance = (sparse.eye_array(len(states) * len(success) * most) - sparse.block_array(grid)).T.tocsc()
    anchor = np.zeros(balance.shape[0])
    anchor[0] = 1
    law = spsolve(balance + sparse.diags_array(anchor), anchor).reshape(-1, most).sum(axis=0)
    return law / law.sum()
