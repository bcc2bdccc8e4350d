"""The public quality statement."""

from pathlib import Path

from arealis import Release, ReleasedTable, Writer
from arealis_publish.marks import MEANINGS, TOTAL

_OUTCOMES = {"fail": "Failed", "warn": "Warning", "pass": "Passed"}


class StatementWriter(Writer):
    """A page for users: the method, the precision, the checks' outcomes and the protection applied."""

    name = "statement"

    def write(self, release: Release, folder: Path) -> None:
        from jinja2 import Environment, PackageLoader, StrictUndefined

        pages = Environment(
            loader=PackageLoader(__package__ or "", "."), autoescape=True, undefined=StrictUndefined
        )
        page = pages.get_template("statement.html").render(
            release=release, precision=_precision, outcomes=_OUTCOMES, meanings=MEANINGS
        )
        (folder / "quality-statement.html").write_bytes(page.encode())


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
