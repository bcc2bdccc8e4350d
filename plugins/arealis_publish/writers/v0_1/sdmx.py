"""SDMX-CSV 2.0."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from arealis import Release, ReleasedTable, Writer, write_csv
from arealis_publish import marks

_SDMX_PERIOD = r"\d{4}(-Q[1-4]|-S[12]|-0[1-9]|-1[0-2])?"
_ATTRIBUTES = ("lower", "upper", "cv", "share", "share_lower", "share_upper")


class SdmxWriter(Writer):
    """An SDMX-CSV 2.0 data message for each step, with the cross-domain status codes."""

    name = "sdmx"

    def write(self, release: Release, folder: Path) -> None:
        for table in release.tables:
            flow = f"{release.settings['agency']}:{_identifier(f'{release.name}_{table.step}')}(1.0)"
            cells = table.cells
            columns = {"STRUCTURE": "dataflow", "STRUCTURE_ID": flow, "ACTION": "I", **_dimensions(table)}
            columns |= {"OBS_VALUE": cells["estimate"], **_statuses(cells)}
            columns |= {name.upper(): cells[name] for name in _ATTRIBUTES if name in cells}
            write_csv(pd.DataFrame(columns), folder / f"{table.step}.sdmx.csv")


def _identifier(name: str) -> str:
    return re.sub("[^A-Z0-9_]", "_", name.upper())


def _dimensions(table: ReleasedTable) -> dict[str, pd.Series]:
    dimensions = {"AREA_LEVEL": table.cells["level"]}
    for key in sorted(table.keys, key=lambda key: key == "period"):  # time comes last
        labels = table.cells[key]
        if key == "period":
            periods = labels.str.replace(r"^(\d{4}) ?([QS]\d)$", r"\1-\2", regex=True)
            # A split year such as 2019/20 has no SDMX form without its first day, so it stays a code.
            known = periods.str.fullmatch(_SDMX_PERIOD).all()
            dimensions |= {"TIME_PERIOD": periods} if known else {"PERIOD": labels}
        else:
            dimensions["REF_AREA" if key == "area" else _identifier(key)] = labels.replace(marks.TOTAL, "_T")
    return dimensions


def _statuses(cells: pd.DataFrame) -> dict[str, pd.Series]:
    """O missing, Q suppressed, U low reliability, N not a real zero, E estimated; F free, C confidential."""
    mark = cells["mark"]
    codes = {
        "O": mark == marks.NOT_AVAILABLE,
        "Q": cells["estimate"].isna(),
        "U": cells["reliability"] == "unreliable",
        "N": mark == marks.LOW,
    }
    return {
        "OBS_STATUS": pd.Series(np.select(list(codes.values()), list(codes), "E"), cells.index, dtype="str"),
        "CONF_STATUS": mark.map({marks.CONFIDENTIAL: "C"}).fillna("F").astype("str"),
    }
