"""A JSON Schema of round files, with the installed plugins' options, for completion in editors."""

from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel

from arealis.catalogue.plugins import installed_plugins
from arealis.contracts.estimator import Estimator
from arealis.engine.checking import Switches
from arealis.engine.method import OWN_FORMULA
from arealis_schemas.round import Round

Schema = dict[str, Any]


def round_schema() -> Schema:
    """Return the schema. It knows keys and values; only `arealis validate` knows the tables."""
    plugins = installed_plugins()
    schema = Round.model_json_schema()
    definitions = schema["$defs"]
    definitions["Source"]["properties"]["shared"] = {"type": "string", "description": "A source in [inputs]."}
    for name in ("Source", "OutsideSource", "Boundaries"):
        definitions[name] = {"anyOf": [{"type": "string"}, definitions[name]]}
    step = definitions["Step"]
    step["properties"]["estimator"]["enum"] = list(plugins.estimators)
    step["allOf"] = [_step_rule(estimator, definitions) for estimator in plugins.estimators.values()]
    quality = definitions["QualitySection"]
    quality["properties"] |= {
        name: _table([Switches, check.options], definitions) | {"description": check.summary}
        for name, check in plugins.checks.items()
    }
    schema["properties"] |= {
        name: _table([model], definitions) for name, model in plugins.round_sections.items()
    }
    schema["additionalProperties"] = quality["additionalProperties"] = False
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "title": "Arealis round"}


def _step_rule(estimator: Estimator[Any], definitions: Schema) -> Schema:
    methods = {
        n: m for n, m in installed_plugins().mse_methods.items() if estimator.simulates or not m.simulates
    }
    mse = _table(
        [*(method.options for method in methods.values()), estimator.simulation_options], definitions
    )
    mse["properties"]["method"] = {"enum": [OWN_FORMULA, *methods]}
    inputs = {
        "properties": {name: {"description": table.description} for name, table in estimator.inputs.items()},
        "required": [name for name, table in estimator.inputs.items() if table.required],
        "additionalProperties": False,
    }
    return {
        "if": {"properties": {"estimator": {"const": estimator.name}}, "required": ["estimator"]},
        "then": {
            "properties": {"options": _table([estimator.options], definitions), "inputs": inputs, "mse": mse}
        },
    }


def _table(models: Iterable[type[BaseModel]], definitions: Schema) -> Schema:
    """Return the schema of a table that may hold the keys of these models, and no others."""
    properties: Schema = {}
    for model in models:
        prefix = f"{model.__module__}.{model.__name__}."  # two plugins may each nest a model of one name
        own = model.model_json_schema(ref_template=f"#/$defs/{prefix}{{model}}")
        definitions |= {prefix + name: nested for name, nested in own.get("$defs", {}).items()}
        properties |= own.get("properties", {})
    return {"type": "object", "properties": properties, "additionalProperties": False}
