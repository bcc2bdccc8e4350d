"""Reading and validating a clean CSV beside `pandas.read_csv`, and how the time grows with the rows."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from arealis import Column, Source, TableSchema, Workspace, read_input
from benchmarks.common import cpu_seconds, hardware, markdown_table, publish

CATEGORIES = 20
SIZES = (50_000, 500_000, 5_000_000)
COUNTS = TableSchema(
    description="Counts by area and category.",
    columns=(Column.label("area"), Column.label("category"), Column.count()),
    keys=("area", "category"),
)


def counts(rows: int) -> pd.DataFrame:
    """Return a table of areas by categories, sorted as Arealis sorts it."""
    areas = [f"E{number:08}" for number in range(rows // CATEGORIES)]
    categories = [f"Category {number:02}" for number in range(CATEGORIES)]
    table = pd.MultiIndex.from_product([areas, categories], names=COUNTS.keys).to_frame(index=False)
    return table.assign(count=np.random.default_rng(1).negative_binomial(2, 0.01, rows))


def write(table: pd.DataFrame, form: str, path: Path) -> None:
    """Write the table in one of the forms that are timed."""
    if form == "clean":
        table.to_csv(path, index=False)
    elif form == "clean, rows shuffled":
        table.sample(frac=1, random_state=1).to_csv(path, index=False)
    else:
        with path.open("w", encoding="utf-8", newline="") as file:
            file.write("Population by category\n\n")
            table.astype({"count": float}).to_csv(file, index=False, sep=";", decimal=",")
            file.write("\nSource: a generator\n")


def read(path: Path) -> pd.DataFrame:
    """Hash, read, check for totals, validate and sort, as a run does."""
    return read_input(
        Source(path=path.name), COUNTS, folder=path.parent, workspace=Workspace(path.parent)
    ).table


def main() -> None:
    lines = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "counts.csv")
        for form in ("clean", "clean, rows shuffled", "title, notes, decimal commas"):
            before = None
            for rows in SIZES:
                table = counts(rows)
                write(table, form, path)
                pd.testing.assert_frame_equal(read(path).reset_index(drop=True), table, check_dtype=False)
                ours = cpu_seconds(partial(read, path), repeats=3 if form.startswith("clean") else 1)
                peer = cpu_seconds(partial(pd.read_csv, path)) if form.startswith("clean") else None
                beside = (f"{peer:.3f}", f"{ours / peer:.2f}") if peer else ("", "")
                lines.append(
                    (form, f"{rows:,}", f"{ours:.3f}", *beside, f"{ours / before:.1f}" if before else "")
                )
                before = ours
    header = ("File", "Rows", "Arealis (s)", "`read_csv` (s)", "Ratio", "Growth for 10 × rows")
    publish("input-formats.md", "speed", f"{markdown_table(header, lines)}\n\nProcessor time; {hardware()}.")


if __name__ == "__main__":
    main()
