"""The public quality statement."""

from pathlib import Path

from arealis import Release, ReleasedTable, Writer, counted
from arealis_publish.marks import ALL, TOTAL, meanings_in

_OUTCOMES = {"fail": "Failed", "warn": "Warning", "pass": "Passed"}


class StatementWriter(Writer):
    """A page for users, under the headings of the European Statistical System's quality reports."""

    name = "statement"

    def write(self, release: Release, folder: Path) -> None:
        from jinja2 import Environment, PackageLoader, StrictUndefined

        pages = Environment(
            loader=PackageLoader(__package__ or "", "."), autoescape=True, undefined=StrictUndefined
        )
        page = pages.get_template("statement.html").render(
            release=release,
            office=release.settings,
            precision=_precision,
            coverage=_coverage,
            outcomes=_OUTCOMES,
            meanings=meanings_in(release),
        )
        (folder / "quality-statement.html").write_bytes(page.encode())


def _coverage(table: ReleasedTable) -> str:
    """Say which areas and periods a table covers."""
    levels = table.cells.groupby("level", sort=False)["area"].nunique()
    parts = [counted(int(levels.get("area", 0)), "area")]
    parts += [
        f"{counted(int(count), 'larger area')} by {level}"
        for level, count in levels.items()
        if level not in ("area", ALL)
    ]
    parts += ["all areas together"] * (ALL in levels)
    periods = table.cells["period"].unique() if "period" in table.keys else []
    span = (
        f", from {periods[0]} to {periods[-1]}" if len(periods) > 1 else "".join(f", in {p}" for p in periods)
    )
    return "; ".join(parts) + span


def _precision(table: ReleasedTable) -> dict[str, int]:
    """Count the areas' figures, their totals apart, by what the published table itself shows of them."""
    cells = table.cells[
        (table.cells["level"] == "area") & (table.cells[list(table.keys)] != TOTAL).all(axis=1)
    ]
    counts = {
        "Acceptable": cells["reliability"] == "acceptable",
        "To be used with caution": cells["reliability"] == "caution",
        "Unreliable": cells["reliability"] == "unreliable",
        "Given without a coefficient of variation": cells["reliability"].isna() & cells["estimate"].notna(),
        "Withheld or not available": cells["estimate"].isna(),
    }
    return {words: int(chosen.sum()) for words, chosen in counts.items() if chosen.any()}
