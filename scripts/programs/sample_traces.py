"""Writes the synthetic traces of the guide: a bookshop of four services, a cache and a database."""

import gzip
from pathlib import Path

from tests.oracles.exports import otlp
from tests.oracles.traced_system import Call, Operation, Service, TracedSystem

_FILE = Path(__file__).parents[2] / "configs/traces/synthetic-bookshop.otlp.jsonl.gz"
_SECONDS = 60

web, search, orders = Service("web", 24), Service("search", 4, skew=0.04), Service("orders", 6)
mailer = Service("mailer", 2, skew=-0.15)
cache, database = Service("cache", system="redis"), Service("database", 8, system="postgresql")

find = Operation(search, "GET /find", 0.07, 0.8)
book = Operation(database, "SELECT books", 0.008, 0.7)
place = Operation(
    orders,
    "POST /orders",
    0.06,
    steps=(
        Call(Operation(database, "INSERT orders", 0.015), counts=(1, 2, 3)),
        Call(Operation(mailer, "process", 0.1), background=True),
    ),
)
session = Call(Operation(cache, "GET", 0.001, 0.4))
FLOWS = {
    Operation(web, "GET /books", 0.012, steps=(session, [Call(find), Call(book, 0.6, counts=(1, 2, 4))])): 16,
    Operation(web, "POST /checkout", 0.02, steps=(session, Call(place))): 4,
}

if __name__ == "__main__":
    spans = TracedSystem(seed=1).run(FLOWS, _SECONDS).spans
    _FILE.parent.mkdir(exist_ok=True)
    _FILE.write_bytes(gzip.compress(otlp(spans).encode(), mtime=0))
