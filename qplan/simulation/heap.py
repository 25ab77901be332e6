"""A binary min-heap of rows (time, payload), for compiled loops. The caller keeps its size."""

from qplan.arrays import Floats
from qplan.simulation.compiled import inlined


@inlined
def push(heap: Floats, size: int, time: float, payload: float) -> None:
    position = size
    while position and heap[(position - 1) >> 1, 0] > time:
        parent = (position - 1) >> 1
        heap[position, 0], heap[position, 1] = heap[parent, 0], heap[parent, 1]
        position = parent
    heap[position, 0], heap[position, 1] = time, payload


@inlined
def replace_first(heap: Floats, size: int, time: float, payload: float) -> None:
    position = 0
    while 2 * position + 1 < size:
        child = 2 * position + 1
        if child + 1 < size and heap[child + 1, 0] < heap[child, 0]:
            child += 1
        if heap[child, 0] >= time:
            break
        heap[position, 0], heap[position, 1] = heap[child, 0], heap[child, 1]
        position = child
    heap[position, 0], heap[position, 1] = time, payload


@inlined
def pop(heap: Floats, size: int) -> None:
    """The payload that was removed stays just past the new end, where a later push can reuse it."""
    removed = heap[0, 1]
    replace_first(heap, size - 1, heap[size - 1, 0], heap[size - 1, 1])
    heap[size - 1, 1] = removed
