"""A station with unlimited room and patient requests, solved by whichever method suits its size."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

from qplan.core.errors import AccuracyError, FieldPath, NoExactMethodError
from qplan.core.metrics.laws import CountLaw, CountWithMoments
from qplan.processes.durations import Duration
from qplan.queueing import matrix_geometric
from qplan.queueing.matrix_geometric import MatrixGeometric
from qplan.queueing.several_servers import SeveralServers
from qplan.queueing.solved import SolvedStation
from qplan.queueing.traffic import MarkedTraffic
from qplan.queueing.workload import Workload, check_size

SMALL_BLOCK = 100  # states in a level, up to which the matrix-geometric method is the quicker one
# With one server, a matrix-geometric solution with a larger error gives way to `Workload`.
_GOOD_ENOUGH = 1e-9
_LEAST_SPARE = 1e-11  # of 1 - load; errors grow as rounding divided by that


def require_phases(law: Duration, path: FieldPath, where: str) -> None:
    if law.order is None:
        nearest = "hyperexponential with the same mean and cv" if law.variance > law.mean**2 else "erlang"
        hint = f"the nearest exact choice is {nearest}; or use --method simulate"
        raise NoExactMethodError(f"only a phase-type law is exact {where}", hint, path)


class OpenQueue:
    """`blamed` names the field that makes the traffic large. Batches need a single server."""

    def __init__(self, traffic: MarkedTraffic, servers: int, service: Duration, blamed: FieldPath) -> None:
        self._traffic, self._servers, self._service, self._blamed = traffic, servers, service, blamed

    @property
    def block(self) -> int:
        """The size of the matrix-geometric method's blocks."""
        return matrix_geometric.block_size(self._traffic.order, self._servers, self._service)

    def _check_load(self) -> None:
        if self._traffic.rate * self._service.mean > (1 - _LEAST_SPARE) * self._servers:
            raise AccuracyError(f"the load is within {_LEAST_SPARE:g} of 100%, too near to find the delays")

    @cached_property
    def geometric(self) -> MatrixGeometric:
        self._check_load()
        where = "with several servers" if self._servers > 1 else "for this metric"
        require_phases(self._service, ("service",), where)
        matrix_geometric.check_size(self._traffic.order, self._servers, self._service, self._blamed)
        return MatrixGeometric(self._traffic, self._servers, self._service)

    @cached_property
    def station(self) -> SolvedStation:
        if self._servers == 1:
            check_size(self._traffic, self._blamed)
        self._check_load()
        if self._servers > 1:
            if self._service.order == 1 and self.block > SMALL_BLOCK:
                return SeveralServers(self._traffic, self._servers, self._service, self._blamed)
            return self.geometric
        if self._service.order and self._traffic.single and self.block <= SMALL_BLOCK:
            # Rates that lie far apart cost the matrix-geometric method more digits than `Workload`.
            with suppress(AccuracyError):
                if self.geometric.error <= _GOOD_ENOUGH:
                    return self.geometric
        return Workload(self._traffic, self._service, self._blamed)

    @cached_property
    def present(self) -> CountLaw:
        return CountWithMoments(lambda: self.geometric.present, lambda: self.station.present.mean())


def operations(phases: int, band: int, servers: int, service: Duration) -> float:
    """Roughly how many operations solving takes, for traffic whose rates lie in a band of this width.

    One server costs a banded factorization. Several servers are priced by the matrix-geometric method, which
    overstates the cost only where `SeveralServers` is used instead. Raises NoExactMethodError where there is
    no method.
    """
    if servers == 1:
        return float(phases * band**2)
    require_phases(service, ("service",), "with several servers")
    matrix_geometric.check_size(phases, servers, service, ())
    return float(matrix_geometric.block_size(phases, servers, service)) ** 3
