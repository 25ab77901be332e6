"""Writes docs/reference/fields.md from the declarations that qplan runs on. A test keeps the two the same."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qplan.models import PURPOSES, model_named
from qplan.models.base import Model
from qplan.models.fields.counts import COUNTS
from qplan.models.fields.durations import DURATIONS
from qplan.models.fields.logs import ARRIVALS_OR_LOG
from qplan.models.fields.profiles import PROFILES
from qplan.scenario.schema import model_schema

PAGE = Path(__file__).parents[2] / "docs/reference/fields.md"

_INTRODUCTION = """# Fields and metrics

`scripts/write-reference` writes this page from the code. [Scenarios](scenarios.md) explains quantities, laws
and targets. A law named `X` offers `X_mean`, `X_std` and any percentile, such as `X_p99` or `X_p99.9`.
"""


def _table(columns: list[str], rows: list[list[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in (columns, ["---"] * len(columns), *rows))


def _options(schema: dict[str, Any]) -> list[dict[str, Any]]:
    return [option for option in schema.get("anyOf", [schema]) if option.get("type") != "null"]


def _kind(schema: dict[str, Any]) -> str:
    own = _options(schema)[0] if len(_options(schema)) == 1 else schema
    if own.get("type") == "array" and "properties" in own.get("items", {}):
        return "list"
    return "mapping" if "properties" in own else str(own.get("title", "")).lower()


def _field_rows(schema: dict[str, Any], prefix: str = "") -> Iterator[list[str]]:
    for name, field in schema["properties"].items():
        if "description" in field:
            default = field.get("default")
            shown = (
                "required" if name in schema.get("required", ()) else "" if default in (None, "") else default
            )
            yield [
                f"`{prefix}{name}`",
                _kind(field),
                f"{shown:g}" if isinstance(shown, float) else str(shown),
                field["description"],
            ]
        inner = _options(field)[0]
        inner = inner.get("items", inner)
        if "properties" in inner and "type" not in inner["properties"]:
            yield from _field_rows(inner, f"{prefix}{name}.")


def _model_section(name: str) -> str:
    model, schema = model_named(name), model_schema(name)
    schema["required"] = [key for key, field in model.model_fields.items() if field.is_required()]
    schema["properties"] = {k: v for k, v in schema["properties"].items() if k not in Model.model_fields}
    metrics = [
        [f"`{metric.name}`", f"law of a {metric.unit}" if metric.is_law else metric.unit, metric.meaning]
        for metric in model.metrics.declared.values()
    ]
    fields = _table(["Field", "Kind", "Default", "Meaning"], list(_field_rows(schema)))
    purpose = f"For {PURPOSES[name]}. See [its page]({name}.md)."
    return f"## `{name}`\n\n{purpose}\n\n{fields}\n{_table(['Metric', 'Kind', 'Meaning'], metrics)}"


def _family_section(title: str, family: Any) -> str:
    rows = [
        [
            f"`{kind}`",
            ", ".join(f"**`{n}`**" if f.is_required() else f"`{n}`" for n, f in spec.model_fields.items()),
        ]
        for kind, spec in family.alternatives.items()
    ]
    return f"## {title}\n\n{_table(['`type`', 'Fields (required ones in bold)'], rows)}"


def reference() -> str:
    common = _table(["Field", "Kind", "Default", "Meaning"], list(_field_rows(Model.model_json_schema())))
    families = {"Durations": DURATIONS, "Counts": COUNTS, "Arrivals": ARRIVALS_OR_LOG, "Profiles": PROFILES}
    sections = [*map(_model_section, PURPOSES), *(_family_section(*each) for each in families.items())]
    return "\n".join([_INTRODUCTION, f"## Every model\n\n{common}", *sections])


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
