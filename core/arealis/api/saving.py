"""A notebook's fit, as a round file with its inputs."""

import logging
import re
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w
from pydantic_core import to_jsonable_python

from arealis.api.figures import origin_of
from arealis.engine.outputs import new_folder
from arealis.support.hashing import storable
from arealis_schemas.options import parse_options
from arealis_schemas.result import Result
from arealis_schemas.round import Round

log = logging.getLogger("arealis")


def save_round(result: Result, folder: Path, name: str | None) -> Path:
    """Write the round into a new folder. Tables are Parquet, which keeps every label and digit as it is."""
    origin = origin_of(result)
    (tables, context), geography = origin.inputs(), origin.geography
    name = name or re.sub(r"[^\w-]+", "-", folder.resolve().name).strip("-")
    step = origin.settings.model_dump(include=set(origin.settings.model_fields_set), exclude_defaults=True)
    settings: dict[str, Any] = {
        "name": name,
        "period": context.period,
        "level": context.level,
        "geography": {},
    }
    with new_folder(folder) as draft:

        def saved(label: str, table: pd.DataFrame) -> dict[str, str]:
            storable(table).to_parquet(draft / f"{label}.parquet", index=False)
            return {"path": f"{label}.parquet", "totals": "keep"}

        for label, table in (("areas", geography.areas), ("neighbours", geography.given_neighbours)):
            if table is not None:
                settings["geography"][label] = saved(f"geography-{label}", table)
        if geography.boundaries is not None:
            (draft / "boundaries.json").write_text(geography.boundaries, encoding="utf-8")
            settings["geography"]["boundaries"] = {"path": "boundaries.json", "key": geography.key}
        inputs = {label: saved(label, table) for label, table in tables.items()}
        settings["steps"] = {"estimates": step | {"seed": context.seed, "inputs": inputs}}
        settings = _without_empties(to_jsonable_python(settings))
        parse_options(Round, settings)
        (draft / "round.toml").write_text(tomli_w.dumps(settings), encoding="utf-8")
    for label in context.input_errors:
        log.warning(
            'Input "%s" is saved as a table, without its joint errors. To keep them, make its fit a step.',
            label,
        )
    return folder / "round.toml"


def _without_empties(settings: Any) -> Any:
    """Leave out what is not set, since TOML has no null."""
    if not isinstance(settings, dict):
        return settings
    return {key: _without_empties(value) for key, value in settings.items() if value not in (None, {})}
