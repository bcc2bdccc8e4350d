"""Speed of the composite family beside R's survey and lme4, and its memory on a national scale."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import arealis
from benchmarks.common import (
    CASES,
    cpu_seconds,
    hardware,
    markdown_table,
    measured_run,
    publish,
    rscript,
    write_round,
)

HERE = Path(__file__).parent
REPLICATES = 200


def survey(areas: int, units: int, sizes: tuple[int, ...]) -> dict[str, pd.DataFrame]:
    """Return a sample whose variables are related, and constraints that differ between areas."""
    rng = np.random.default_rng(1)
    labels = np.array([f"A{number:05}" for number in range(areas)])
    area, status = rng.integers(0, areas, units), rng.standard_normal(units)
    y = status + 0.3 * rng.standard_normal(areas)[area] + rng.standard_normal(units)
    sample, population = (
        pd.DataFrame({"area": labels[area], "weight": rng.uniform(1, 3, units), "y": y}),
        rng.integers(1000, 3000, areas),
    )
    counts = []
    for number, size in enumerate(sizes):
        categories = np.array([f"c{code:02}" for code in range(size)])
        codes = np.argsort(np.argsort(0.5 * status + rng.standard_normal(units))) * size // units
        sample[f"v{number}"] = categories[codes]
        count = rng.multinomial(population, rng.dirichlet(np.full(size, 8), areas)).ravel()
        cells = {
            "area": labels.repeat(size),
            "variable": f"v{number}",
            "category": np.tile(categories, areas),
        }
        counts.append(pd.DataFrame(cells | {"count": count}))
    return {"sample": sample, "constraints": pd.concat(counts, ignore_index=True)}


def raking(folder: Path) -> list[list[str]]:
    tables = survey(areas=300, units=5000, sizes=(12, 2, 8))
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    theirs, *means = map(float, rscript(HERE / "composite_rake.R", folder).split())

    def work() -> arealis.Result:
        return arealis.estimate("microsimulation", target="y", **tables)

    np.testing.assert_allclose(work().estimates["estimate"], means, atol=1e-6)
    return [
        row(
            "`microsimulation`, with validation and its MSE: 300 areas, 5,000 units, 3 variables",
            "`survey::rake`",
            cpu_seconds(work, 5),
            theirs,
        )
    ]


def bootstrap(folder: Path) -> list[list[str]]:
    case = CASES / "california-schools"
    options = {"target": "score", "covariates": ["meals", "learners"]}
    tables = {name: pd.read_csv(case / f"{name}.csv") for name in ("sample", "means")}
    method = arealis.Method.resolve(arealis.Procedure(estimator="nested-error", options=options))
    fit = method.fit(method.prepare(tables), arealis.Context())
    simulator = method.estimator.simulator(fit, arealis.Options())
    rng = np.random.default_rng(1)
    drawn = [simulator.sample(simulator.population(rng), rng) for _ in range(REPLICATES)]
    drawn[0]["sample"].to_csv(folder / "schools.csv", index=False)
    pd.concat([each["sample"]["score"] for each in drawn], axis=1).to_csv(
        folder / "replicates.csv", index=False
    )
    printed = rscript(HERE / "composite_lmer.R", folder / "schools.csv", folder / "replicates.csv")
    anew, reused, *variances = map(float, printed.split())
    found = arealis.estimate("nested-error", **drawn[0], **options).parameters.set_index("parameter")["value"]
    np.testing.assert_allclose(found[["area_variance", "unit_variance"]], variances, rtol=1e-3)
    # R's time leaves out reading and the first fit, so the replicates alone are the like work.
    resampler = arealis.installed_plugins().mse_methods["bootstrap"]
    settings = resampler.options(replicates=REPLICATES), arealis.Options(), arealis.Execution()
    ours = cpu_seconds(lambda: resampler.apply(fit, *settings), 7)
    mse = {"method": "bootstrap", "replicates": REPLICATES}
    whole = cpu_seconds(lambda: arealis.estimate("nested-error", mse=mse, **tables, **options), 7)
    work = f"{REPLICATES} bootstrap replicates of `nested-error`: {len(tables['sample'])} schools"
    return [
        row(work, f"{REPLICATES} × `lmer`", ours, anew),
        row("The same", f"{REPLICATES} × `lme4::refit`", ours, reused),
        row("The same, with validation and the first fit", f"{REPLICATES} × `lmer`", whole, anew),
    ]


def row(work: str, peer: str, ours: float, theirs: float) -> list[str]:
    return [
        work,
        f"{ours:.3f} s",
        peer,
        f"{theirs:.1f} s",
        f"{theirs / ours:.0f}",
    ]


def national(folder: Path) -> str:
    tables = survey(areas=35_000, units=50_000, sizes=(12, 2, 8, 5, 4))
    seconds, memory = measured_run(write_round(folder, "composite", tables, options={"target": "y"}), folder)
    assert pd.read_csv(folder / "out" / "step.areas.csv")["converged"].all()
    return (
        "A whole `arealis run` of `composite` on 35,000 areas, 50,000 respondents and 5 constraint variables "
        f"(31 categories), report included, takes {seconds:.0f} s and {memory:.2f} GiB."
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        rows = raking(Path(scratch)) + bootstrap(Path(scratch))
        table = markdown_table(["Work", "Arealis", "Peer", "Peer's time", "Speed-up"], rows)
        text = f"{table}\n\n{national(Path(scratch))}\n\nProcessor time on one thread; {hardware()}."
    publish("accuracy/composite.md", "speed", text)


if __name__ == "__main__":
    main()
