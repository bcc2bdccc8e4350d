"""Describe contributions from their declarations, for help and for the reference pages."""

import json
from typing import Any

from pydantic import BaseModel

from arealis.catalogue.plugins import Catalogue, installed_plugins
from arealis_schemas.tables import Column, TableSchema


def catalogues() -> list[Catalogue[Any]]:
    """Return every kind of contribution that a user chooses by name."""
    plugins = installed_plugins()
    return [
        plugins.estimators,
        plugins.mse_methods,
        plugins.generators,
        plugins.checks,
        plugins.readers,
        plugins.writers,
        plugins.examples,
    ]


def describe(catalogue: Catalogue[Any], name: str) -> dict[str, Any]:
    """Return a contribution's description, inputs and options as plain values."""
    item = catalogue[name]
    found = {"name": name, "kind": catalogue.kind, "plugin": catalogue.owners[name]}
    found["description"] = getattr(item, "description", item.summary)
    inputs = [_input(input, schema) for input, schema in getattr(item, "inputs", {}).items()]
    models = {key: getattr(item, key, None) for key in ("options", "simulation_options")}
    return {
        **found,
        "inputs": inputs,
        **{key: option_rows(model) if model else [] for key, model in models.items()},
    }


def option_rows(model: type[BaseModel]) -> list[dict[str, str]]:
    """Return each option's name, allowed values, default and meaning."""
    schema = model.model_json_schema()
    return [
        {
            "name": name,
            "values": _values(field, schema.get("$defs", {})),
            "default": "required" if name in schema.get("required", ()) else _default(field.get("default")),
            "description": field.get("description", ""),
        }
        for name, field in schema.get("properties", {}).items()
    ]


def _input(name: str, schema: TableSchema) -> dict[str, Any]:
    return {
        "name": name,
        "required": schema.required,
        "description": schema.description,
        "columns": [_column(column) for column in schema.columns],
        "further_columns": bool(schema.further_columns),
    }


def _column(column: Column) -> dict[str, Any]:
    return column.model_dump(include={"name", "kind", "required", "description"})


def _default(value: object) -> str:
    return "" if value in (None, {}, []) else json.dumps(value)


def _values(field: dict[str, Any], definitions: dict[str, Any]) -> str:
    if "$ref" in field:
        return _values(definitions[field["$ref"].rpartition("/")[2]], definitions)
    if "anyOf" in field:
        return ", or ".join(
            dict.fromkeys(_values(part, definitions) for part in field["anyOf"] if part.get("type") != "null")
        )
    if "enum" in field or "const" in field:
        return ", ".join(json.dumps(value) for value in field.get("enum", [field.get("const")]))
    words = {
        "string": "text",
        "boolean": "true or false",
        "array": "list",
        "object": "table",
        "integer": "whole number",
    }
    signs = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
    limits = ", ".join(f"{sign} {field[key]:g}" for key, sign in signs.items() if key in field)
    kind = field.get("type", "any")
    return f"{words.get(kind, kind)} {limits}".strip()
