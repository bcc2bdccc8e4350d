"""What whole commands cost in time, memory and disk, for the operator's page."""

import sys
import tempfile
from pathlib import Path

import numpy as np

import arealis
from benchmarks.common import hardware, markdown_table, measured, publish

AREALIS = (sys.executable, "-m", "arealis")


def megabytes(folder: Path) -> str:
    return f"{sum(file.stat().st_size for file in folder.iterdir()) / 1e6:.1f} MB"


def one_run(areas: int, folder: Path) -> list[str]:
    generator, rng = arealis.installed_plugins().generators["composition"], np.random.default_rng(areas)
    simulator = generator.simulator(
        {}, generator.options(areas=areas, categories=6, sample_size=100 * areas), rng
    )
    tables = simulator.sample(simulator.population(rng), rng)
    for name, table in tables.items():
        arealis.write_csv(table, folder / f"{name}.csv")
    inputs = "".join(f'inputs.{name} = "{name}.csv"\n' for name in tables)
    (folder / "round.toml").write_text(
        f'name = "size"\n[steps.only]\nestimator = "gspree"\n{inputs}', "utf-8"
    )
    workspace, out = folder / "workspace", folder / "out"
    seconds, memory = measured(*AREALIS, "run", folder / "round.toml", "--workspace", workspace, "--out", out)
    return [f"{areas:,} × 6", f"{seconds:.1f} s", f"{memory:.2f} GiB", megabytes(workspace), megabytes(out)]


def main() -> None:
    rows = []
    for areas in (300, 7_000, 35_000):
        with tempfile.TemporaryDirectory() as folder:
            rows.append(one_run(areas, Path(folder)))
    table = markdown_table(["Areas × categories", "Time", "Peak memory", "Workspace", "Outputs"], rows)
    start = min(measured(*AREALIS, "--help")[0] for _ in range(5))
    publish(
        "operations.md",
        "sizing",
        f"{table}\n\n`arealis --help` takes {start:.2f} s. Processor time; {hardware()}.",
    )


if __name__ == "__main__":
    main()
