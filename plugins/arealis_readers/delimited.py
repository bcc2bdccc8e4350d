"""CSV files."""

from pathlib import Path

import pandas as pd

from arealis import Reader, Reading, Source


class DelimitedReader(Reader):
    """Comma-separated UTF-8 text."""

    name = "csv"
    suffixes = (".csv",)

    def read(self, path: Path, source: Source) -> Reading:
        table = pd.read_csv(path, dtype="str", keep_default_na=False)
        return Reading(table.set_axis(table.index + 2))
