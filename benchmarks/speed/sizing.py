"""What whole commands cost in time, memory and disk, for the operator's page."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import (
    drawn,
    hardware,
    markdown_table,
    measured_command,
    measured_run,
    publish,
    write_round,
)


def megabytes(folder: Path) -> str:
    return f"{sum(file.stat().st_size for file in folder.iterdir()) / 1e6:.1f} MB"


def one_run(areas: int, folder: Path) -> list[str]:
    tables = drawn(
        "composition", np.random.default_rng(areas), areas=areas, categories=6, sample_size=100 * areas
    )
    seconds, memory = measured_run(write_round(folder, "gspree", tables), folder)
    workspace, out = folder / "workspace", folder / "out"
    return [f"{areas:,} × 6", f"{seconds:.1f} s", f"{memory:.2f} GiB", megabytes(workspace), megabytes(out)]


def main() -> None:
    rows = []
    for areas in (300, 7_000, 35_000):
        with tempfile.TemporaryDirectory() as folder:
            rows.append(one_run(areas, Path(folder)))
    table = markdown_table(["Areas × categories", "Time", "Peak memory", "Workspace", "Outputs"], rows)
    start = min(measured_command("--help")[0] for _ in range(5))
    publish(
        "operations.md",
        "sizing",
        f"{table}\n\n`arealis --help` takes {start:.2f} s. Processor time; {hardware()}.",
    )


if __name__ == "__main__":
    main()
