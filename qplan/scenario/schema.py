"""The JSON Schema of a scenario, for editors. It checks shape; units and ranges are checked on reading."""

from __future__ import annotations

from typing import Any

from qplan.models import PURPOSES, model_named


def model_schema(name: str) -> dict[str, Any]:
    schema = _inlined(model_named(name).model_json_schema())
    schema["properties"]["model"] = {"const": name, "description": PURPOSES[name]}
    # A whole number may be left for the optimizer to find.
    schema["required"] = [
        key for key in schema["required"] if "integer" not in schema["properties"][key].get("type", ())
    ]
    return {**schema, "title": name, "description": PURPOSES[name]}


def scenario_schema(models: list[str] | None = None) -> dict[str, Any]:
    names = models or list(PURPOSES)
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "qplan scenario",
        "type": "object",
        "required": ["model"],
        "properties": {"model": {"enum": names}},
        "allOf": [
            {
                "if": {"properties": {"model": {"const": name}}, "required": ["model"]},
                "then": model_schema(name),
            }
            for name in names
        ],
    }


def _inlined(node: Any, definitions: dict[str, Any] | None = None) -> Any:
    """Each part keeps its own definitions, which would not resolve once the parts are nested."""
    if isinstance(node, list):
        return [_inlined(item, definitions) for item in node]
    if not isinstance(node, dict):
        return node
    definitions = (definitions or {}) | node.get("$defs", {})
    own = {key: _inlined(value, definitions) for key, value in node.items() if key not in ("$defs", "$ref")}
    return (
        _inlined(definitions[node["$ref"].rsplit("/", 1)[-1]], definitions) | own if "$ref" in node else own
    )
