"""The registry of models. Each is imported only when a scenario names it."""

from __future__ import annotations

import importlib
import unicodedata
from importlib.resources import files
from typing import TYPE_CHECKING

from qplan.errors import InputError, quote, suggest

if TYPE_CHECKING:
    from qplan.models.base import Model

# Name, and the problem that it fits. The package has the same name, and its `model` module has `MODEL`.
PURPOSES = {
    "tokens": "sessions behind a limit: a connection pool, a flow table, an admission gate",
    "queue": "requests that wait for servers: a call centre, a worker pool, trunks",
    "state-dependent": "a server that slows down, or speeds up, under load",
    "infinite-server": "how many are busy when load varies and nobody waits: autoscaling",
    "slotted-buffer": "a packet buffer on an unreliable line",
    "server-groups": "unlike servers with a shared limit, or overflow between them",
}


def _package(name: object) -> str:
    known = unicodedata.normalize("NFKC", str(name)).strip().lower().replace("_", "-").replace(" ", "-")
    if known not in PURPOSES:
        raise InputError(f"{quote(name)} is not a model", suggest(name, PURPOSES))
    return f"{__name__}.{known.replace('-', '_')}"


def model_named(name: object) -> type[Model]:
    model: type[Model] = importlib.import_module(f"{_package(name)}.model").MODEL
    return model


def starter(name: str) -> str:
    """The commented scenario that `qplan init` prints."""
    return (files(_package(name)) / "starter.yaml").read_text(encoding="utf-8")
