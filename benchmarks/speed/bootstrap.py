"""The bootstrap's cost. Run as `python -m benchmarks.speed.bootstrap [peer] [memory] [workers]`.

`workers` compares wall-clock times, so it needs two idle cores.
"""

import sys
import tempfile
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

import arealis
from benchmarks.common import (
    cpu_seconds,
    hardware,
    markdown_table,
    measured_run,
    publish,
    write_toml,
)
from benchmarks.speed.spree import INPUTS, arrays, case, r_fit

PAGE = "bootstrap.md"
CASE = "england-ethnicity"


def peer() -> str:
    tables = case(CASE)
    glmer = r_fit("glmer", *arrays(tables)[:2])  # which also checks that the two fits agree
    mse, lines = {"method": "bootstrap", "replicates": 1000}, []
    for title, options in {'`structure = "common"`': {"structure": "common"}, "Default options": {}}.items():
        ours = cpu_seconds(
            lambda options=options: arealis.estimate("gspree", **tables, **options, mse=mse), 1
        )
        lines.append([title, f"{ours:.1f} s", f"{glmer:.1f} s", f"{ours / glmer:.1f}"])
    header = [
        "Mixed GSPREE, 309 × 6",
        "1,000 replicates",
        "One `glmer` fit",
        "Cost in fits",
    ]
    return markdown_table(header, lines)


def memory() -> str:
    with tempfile.TemporaryDirectory() as scratch:
        peaks = {count: _run(Path(scratch), count, 1)[1] for count in (250, 2500)}
    return markdown_table(
        ["Replicates", "Peak memory"], [[f"{n:,}", f"{v * 1024:.0f} MiB"] for n, v in peaks.items()]
    )


def workers() -> str:
    replicates, seconds = 10_000, {}
    with tempfile.TemporaryDirectory() as scratch:
        for count in (1, 2):
            started = time.perf_counter()
            _run(Path(scratch), replicates, count)
            seconds[count] = time.perf_counter() - started
        one, two = (Path(scratch, str(count), "out", "step.csv").read_bytes() for count in seconds)
    if one != two:
        sys.exit("The output depends on the number of workers.")
    line = [f"{replicates:,}", f"{seconds[1]:.1f} s", f"{seconds[2]:.1f} s", f"{seconds[1] / seconds[2]:.2f}"]
    return markdown_table(["Replicates", "One worker", "Two workers", "Ratio"], [line])


def _run(folder: Path, replicates: int, workers: int) -> tuple[float, float]:
    step = {
        "estimator": "gspree",
        "options": {"structure": "common"},
        "mse": {"method": "bootstrap", "replicates": replicates},
        "inputs": {name: f"cases/{CASE}/{name}.csv" for name in INPUTS},
    }
    round_file = write_toml(folder / "round.toml", {"name": "speed", "steps": {"step": step}})
    return measured_run(round_file, folder / str(workers), "--no-report", "--workers", workers)


if __name__ == "__main__":
    with threadpool_limits(limits=1):
        for part in (peer, memory, workers):
            if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
                publish(PAGE, part.__name__, f"{part()}\n\nMeasured on {hardware()}.")
