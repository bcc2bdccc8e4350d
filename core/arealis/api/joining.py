"""Put estimates beside a user's own table."""

import logging
from collections.abc import Sequence
from typing import Any

import pandas as pd
import pyarrow as pa

from arealis.api.figures import labels_for
from arealis_schemas.cells import as_labels
from arealis_schemas.errors import InputError
from arealis_schemas.result import Result
from arealis_schemas.wording import counted, listing, suggestion

log = logging.getLogger("arealis")

_USUAL = ("estimate", "rmse", "lower", "upper", "cv", "share", "share_lower", "share_upper")


def join(result: Result, frame: Any, on: str | None, columns: Sequence[str] | None) -> Any:
    """Return the frame with further columns. Its rows, their order and its type stay as they are."""
    cells = result.estimates
    own = frame if isinstance(frame, pd.DataFrame) else pa.table(frame).to_pandas()
    if on is not None and on not in own and on not in own.index.names:
        raise InputError(
            f'The frame has no column "{on}".',
            f"Name its area codes with `on`. {suggestion(on, map(str, own))}",
        )
    columns = [name for name in _USUAL if name in cells] if columns is None else list(columns)
    for name in columns:
        if name not in cells:
            raise InputError(f'The estimates have no column "{name}".', suggestion(name, cells.columns))
    codes = own[on] if on in own else pd.Series(own.index.get_level_values(on or 0))
    areas = labels_for(pd.Series(codes).reset_index(drop=True), cells["area"])
    shared = [key for key in result.keys if key != "area" and key in own]
    table = cells.set_index(list(result.keys))[columns]
    if spread := [key for key in result.keys if key != "area" and key not in own]:
        table = pd.DataFrame(table.unstack(spread))
        table.columns = pd.Index(["_".join(parts) for parts in table.columns])
    if taken := [name for name in table.columns if name in own]:
        raise InputError(
            f"The frame already has {listing(taken)}.", "Rename them, or choose others with `columns`."
        )
    labels = pd.DataFrame({"area": areas, **{key: as_labels(own[key]).array for key in shared}})
    added = labels.merge(table.reset_index(), how="left", on=list(labels.columns))[table.columns]
    if len(unknown := areas[~areas.isin(cells["area"])].drop_duplicates()):
        log.warning("There is no estimate for %s: %s.", counted(len(unknown), "area"), listing(unknown))
    if isinstance(frame, pd.DataFrame):
        return frame.assign(**{str(name): values.array for name, values in added.items()})
    whole = pa.table(frame)
    for name in added.columns:
        whole = whole.append_column(name, pa.array(added[name]))
    return whole if isinstance(frame, pa.Table) else type(frame)(whole)
