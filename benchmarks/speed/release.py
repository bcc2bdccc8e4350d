"""A rounded and suppressed release of 33,647 × 5 cells, against its own run."""

import re
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.common import (
    CASES,
    hardware,
    markdown_table,
    measured_command,
    measured_run,
    publish,
)

CASE = CASES / "england-neighbourhoods"
RULES = '\n[release]\nsteps = ["recommended"]\nrounding = 5\nsuppress_below = 10\n'


def timed(folder: Path, nested: bool) -> list[str]:
    """Run and release the case's default step, with or without two levels of larger areas."""
    text = re.sub(
        r"\[steps\.spree\].*?(?=\[steps)", "", (CASE / "round.toml").read_text("utf-8"), flags=re.DOTALL
    )
    text = re.sub(r'"(\w+\.csv)"', lambda name: f"'{CASE / name[1]}'", text) + RULES
    if nested:
        # The case has no look-up, so runs of neighbouring codes stand in for districts and regions.
        areas = pd.read_csv(CASE / "area_totals.csv")[["area"]]
        areas.assign(
            district="D" + (areas.index // 100).astype(str), region="R" + (areas.index // 3400).astype(str)
        ).to_csv(folder / "areas.csv", index=False)
        text += '[geography]\nareas = "areas.csv"\n'
    (folder / "round.toml").write_text(text, encoding="utf-8")
    run, _ = measured_run(folder / "round.toml", folder)
    places = "--out", folder / "release", "--workspace", folder / "workspace"
    release, memory = measured_command("release", "latest", *places)
    cells = pd.read_parquet(folder / "release/recommended.parquet")
    sizes = [f"{len(cells):,}", f"{(cells['mark'] == 'c').sum():,}"]
    larger = "337 districts in 10 regions" if nested else "none"
    return [larger, *sizes, f"{run:.1f} s", f"{release:.1f} s", f"{release / run:.2f}", f"{memory:.2f} GiB"]


def main() -> None:
    rows = []
    for nested in (False, True):
        with tempfile.TemporaryDirectory() as folder:
            rows.append(timed(Path(folder), nested))
    header = ["Larger areas", "Figures", "Withheld", "Run", "Release", "Ratio (target 3)", "Memory"]
    publish("releases.md", "speed", f"{markdown_table(header, rows)}\n\nProcessor time; {hardware()}.")


if __name__ == "__main__":
    main()
