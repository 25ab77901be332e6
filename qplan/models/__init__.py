"""The registry of models. A model's code is imported only when a scenario names it."""

from __future__ import annotations

import importlib
import pkgutil
import unicodedata
from importlib.resources import files
from typing import TYPE_CHECKING

from qplan.core.errors import InputError, quote, suggest

if TYPE_CHECKING:
    from qplan.models.base import Model

# Each model's name, and the problem that it fits. Each package but `fields` is a model.
PURPOSES: dict[str, str] = {
    package.name.replace("_", "-"): importlib.import_module(f"{__name__}.{package.name}").PURPOSE
    for package in pkgutil.iter_modules(__path__)
    if package.ispkg and package.name != "fields"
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
