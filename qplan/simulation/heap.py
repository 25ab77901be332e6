"""A binary min-heap of times, for compiled loops. The caller keeps its size."""

from qplan.core.arrays import Floats
from qplan.core.compiled import inlined


@inlined
def push(heap: Floats, size: int, time: float) -> None:
    place = size
    while place and heap[(place - 1) >> 1] > time:
        heap[place] = heap[(place - 1) >> 1]
        place = (place - 1) >> 1
    heap[place] = time


@inlined
def replace_least(heap: Floats, size: int, time: float) -> None:
    place = 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size:
            child += heap[child + 1] < heap[child]
        if heap[child] >= time:
            break
        heap[place], place = heap[child], child
    heap[place] = time
