"""Which exact method a system gets."""

from __future__ import annotations

from qplan.models.tokens import saturation
from qplan.models.tokens.exact.finite_solution import FiniteSolution
from qplan.models.tokens.exact.joint_chain import checked_size
from qplan.models.tokens.exact.open_solution import OpenSolution
from qplan.models.tokens.exact.pool import session_arrivals
from qplan.models.tokens.exact.product_form import ProductFormSolution
from qplan.models.tokens.exact.session_process import session_process
from qplan.models.tokens.exact.solution import TokensSolution
from qplan.models.tokens.system import System
from qplan.numerics.compositions import count_compositions
from qplan.queueing.erlang import poisson_reach
from qplan.queueing.matrix_geometric import block_size
from qplan.queueing.open_queue import operations

_FLOPS_PER_SECOND = 1e8  # a rough ratio: one factorization's flops over the whole solution's seconds


def exact_solution(system: System) -> TokensSolution:
    if system.is_open:
        return OpenSolution(system)
    if saturation.has_product_form(system):
        if system.line_can_grow and not saturation.copes(system):
            return ProductFormSolution(system, saturated=True)
        if not system.sessions_wait and system.arrivals.poisson:
            return ProductFormSolution(system)
    return FiniteSolution(system)


def solving_cost(system: System) -> float:
    """Roughly the seconds to solve. Sessions of several phases make a wide band, which costs its square."""
    if not system.is_open or not system.station.can_wait:
        return 0.0
    ever_held = poisson_reach(session_arrivals(system.arrivals).rate * system.own_time, 1e-12)
    if session_process(system.sessions).phases < 2:
        return 0.0
    states, band = _states_and_band(system, int(min(system.tokens, ever_held)))
    return states * band**2 * max(1, system.station.servers**2 / 30) / _FLOPS_PER_SECOND


def exact_operations(system: System) -> float:
    station, tokens = system.station, int(system.tokens)
    states, band = _states_and_band(system, tokens)
    if system.is_open:
        return operations(states, band, int(station.servers), station.service)
    checked_size(system, tokens, int(min(system.most_present, tokens)))
    return float(block_size(states, int(station.servers), station.service)) ** 3


def _states_and_band(system: System, tokens: int) -> tuple[int, int]:
    """The size of the sessions' chain, and its band: the number of states that have every token held."""
    phases, order = session_process(system.sessions).phases, session_arrivals(system.arrivals).order
    return count_compositions(phases, tokens) * order, count_compositions(max(phases - 1, 0), tokens) * order
