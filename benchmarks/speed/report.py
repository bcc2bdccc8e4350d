"""What the report adds to a run, how large it is, and how soon its table can be used.

python -m benchmarks.speed.report
"""

import shutil
import tempfile
import time
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd
from playwright.sync_api import sync_playwright

import arealis
from benchmarks.accuracy.quality_trials import grid
from benchmarks.common import CASES, cpu_seconds, hardware, markdown_table, measured_run, publish

QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET += ["--disable-component-update", "--disable-sync"]


def opening_seconds(report):
    """Return the processor time that the page takes until every table shows its rows."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        page = browser.new_page(offline=True)
        meter = page.context.new_cdp_session(page)
        meter.send("Performance.enable")
        page.goto(report.as_uri(), timeout=0)
        while page.get_by_text("Loading.").count():
            time.sleep(0.1)
        metrics = {one["name"]: one["value"] for one in meter.send("Performance.getMetrics")["metrics"]}
        browser.close()
    return metrics["ProcessTime"]


def report_seconds(run, folder):
    """Time the report alone: the difference between two whole runs would be mostly noise."""
    write = arealis.installed_plugins().call
    return cpu_seconds(lambda: write("arealis_write_report", run=run, folder=folder), repeats=1)


def page_figures(report):
    return [f"{report.stat().st_size / 1e6:.1f} MB", f"{opening_seconds(report):.1f} s"]


def whole_run(label, round_file, scratch):
    folder = Path(tempfile.mkdtemp(dir=scratch))
    bare = measured_run(round_file, folder, "--no-report")[0]
    stored = arealis.Workspace(folder / "workspace").run()
    tables = {digest: stored.table(digest) for digest, _ in stored.record.table_uses()}  # as during a run
    added = report_seconds(arealis.Run(stored.record, tables.__getitem__), folder)
    return [
        label,
        f"{bare:.1f} s",
        f"{added:.1f} s",
        f"{1 + added / bare:.2f}",
        *page_figures(folder / "report.html"),
    ]


def with_maps(case, scratch):
    """Give a case's areas squares for boundaries."""
    folder = Path(shutil.copytree(case, scratch / "mapped", copy_function=shutil.copyfile))
    folder.chmod(0o755)
    areas = list(pd.read_csv(case / "area_totals.csv")["area"])
    (folder / "squares.geojson").write_text(grid(areas).boundaries, encoding="utf-8")
    with (folder / "round.toml").open("a", encoding="utf-8") as file:
        file.write('\n[geography]\nboundaries = "squares.geojson"\n')
    return folder / "round.toml"


class Vast(arealis.Estimator):
    """Random counts for 190,000 areas and 20 categories, with no fit."""

    name = "vast"
    inputs: ClassVar = {}

    def estimate(self, tables, options, context):
        rng, labels = context.rng(), [[f"{n:06}" for n in range(size)] for size in (190_000, 20)]
        shares = rng.dirichlet(np.linspace(1, 20, 20), 190_000)
        cells = pd.MultiIndex.from_product(labels, names=["area", "category"]).to_frame(index=False)
        for prefix, values in (("share_", shares.ravel()), ("", 1500 * shares.ravel())):
            errors = values * rng.uniform(0.05, 0.4, len(values))
            cells[prefix[:-1] or "estimate"], cells[f"{prefix}rmse"] = values, errors
            cells[f"{prefix}lower"], cells[f"{prefix}upper"] = values - 2 * errors, values + 2 * errors
        cells = cells.assign(
            sampled=True, sample_size=15.0, direct=100.0 * rng.multinomial(15, shares).ravel()
        )
        return arealis.Result(cells, ("area", "category"), "count")

    @arealis.hookimpl
    def arealis_estimators(self):
        return [self]


def vast(scratch):
    arealis.installed_plugins().register("vast", Vast())
    (scratch / "vast.toml").write_text('name = "vast"\nsteps.vast.estimator = "vast"', encoding="utf-8")
    run = arealis.run(scratch / "vast.toml", workspace=scratch / "workspace")
    seconds = report_seconds(run, scratch)
    return [
        "190,000 areas × 20, random figures",
        "",
        f"{seconds:.1f} s",
        "",
        *page_figures(scratch / "report.html"),
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        scratch, neighbourhoods = Path(name), CASES / "england-neighbourhoods"
        rows = [
            whole_run("309 areas × 6, four steps, maps", CASES / "england-ethnicity/round.toml", scratch),
            whole_run("33,647 areas × 5, two steps", neighbourhoods / "round.toml", scratch),
            whole_run("The same with maps", with_maps(neighbourhoods, scratch), scratch),
            vast(scratch),
        ]
    header = ["Round", "Run without report", "Report adds", "Ratio", "Size", "Opens in Chromium"]
    publish(
        "quality.md", "report-speed", f"{markdown_table(header, rows)}\n\nProcessor time on {hardware()}."
    )
