"""A national coverage adjustment: its memory, and a bootstrap replicate against statsmodels' WLS."""

import logging
import tempfile
from pathlib import Path

import numpy as np
from statsmodels.regression.linear_model import WLS

import arealis
from arealis_coverage.estimator import fit_model
from arealis_coverage.inputs import read_inputs
from arealis_coverage.options import CoverageOptions
from benchmarks.common import (
    cpu_seconds,
    drawn,
    hardware,
    markdown_table,
    measured_run,
    publish,
    write_round,
)

REPLICATES = 1000
CLUSTERS = 17_000


def national_tables(rng):
    """Return 350 areas in 100 estimation areas, with 5 strata, 35 groups and 17,000 clusters."""
    sizes = [2, 3, 4, 5] * 25
    rates = {
        f"E{number:03}-": list(rng.uniform(0.85, 0.96) + rng.normal(0, 0.008, size))
        for number, size in enumerate(sizes)
    }
    tables = drawn(
        "census-coverage", rng, coverage_rates=rates, strata=5, stratum_population=32_000, clusters=10
    )
    cluster = tables["matches"].groupby(["area", "stratum", "cluster"]).ngroup()
    tables["matches"] = tables["matches"][cluster.isin(rng.permutation(cluster.max() + 1)[:CLUSTERS])]
    return tables


def regressions(hierarchy, survey):
    """Yield each block's response, weights, and designs for the synthetic and local-effects models."""
    domain = survey.domains.parent
    for block in range(hierarchy.blocks.parents):
        clusters = np.flatnonzero(hierarchy.blocks.parent[domain] == block)
        row, group = np.nonzero(survey.clusters.x[clusters])
        x, y = survey.clusters.x[clusters[row], group], survey.clusters.y[clusters[row], group]
        area = hierarchy.blocks.position[domain[clusters[row]]]
        areas = hierarchy.blocks.sizes[block]
        contrasts = np.vstack([np.eye(areas - 1), -np.ones(areas - 1)])
        synthetic = np.eye(len(hierarchy.collapsed.parent))[group]
        local = np.hstack(
            [np.eye(hierarchy.collapsed.parents)[hierarchy.collapsed.parent[group]], contrasts[area]]
        )
        yield y, 1 / x, synthetic * x[:, None], local * x[:, None]


def refit(blocks):
    return [[WLS(y, design, weights).fit().params for design in designs] for y, weights, *designs in blocks]


def agreeing_regressions(tables):
    """Return the peer's regressions, once its coefficients are seen to be ours."""
    # WLS has no weight for a row with X = 0, so the two are compared without those rows.
    matches = tables["matches"]
    counted = tables | {"matches": matches[matches["both"] + matches["census_only"] > 0]}
    fit, survey = fit_model(*read_inputs(counted, CoverageOptions()), CoverageOptions())
    hierarchy = fit.spec.hierarchy
    blocks = list(regressions(hierarchy, survey))
    for block, (synthetic, local) in enumerate(refit(blocks)):
        ours = fit.local_ratios[hierarchy.blocks.parent == block]
        np.testing.assert_allclose(fit.synthetic_ratios[block], synthetic, rtol=1e-8)
        np.testing.assert_allclose(ours[:-1], local[:16] + local[16:, None], rtol=1e-8)
    return blocks


def replicate_seconds(tables, model):
    """Time a whole replicate through the public call, as the cost of 500 more of them."""
    few, many = (
        cpu_seconds(lambda n=n: arealis.estimate("coverage", **tables, model=model, replicates=n), repeats=2)
        for n in (20, 520)
    )
    return (many - few) / 500


def whole_run(tables):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        return measured_run(
            write_round(folder, "coverage", tables, options={"replicates": REPLICATES}), folder
        )


def main():
    logging.getLogger("arealis").setLevel(logging.ERROR)
    tables = national_tables(np.random.default_rng(1))
    seconds, memory = whole_run(tables)
    blocks = agreeing_regressions(tables)
    peer = cpu_seconds(lambda: refit(blocks))
    ours = {model: replicate_seconds(tables, model) for model in ("auto", "synthetic", "local-effects")}
    rows = [[f"`{m}`", f"{1000 * s:.1f}", f"{1000 * peer:,.0f}", f"{peer / s:.0f}"] for m, s in ours.items()]
    header = ["Model", "One replicate (ms)", "statsmodels WLS (ms)", "Times as fast"]
    summary = (
        f"The whole `arealis run` with {REPLICATES:,} replicates takes {seconds:.0f} s of processor time "
        f"and {memory:.2f} GiB. Measured on {hardware()}."
    )
    publish("accuracy/coverage.md", "speed", f"{markdown_table(header, rows)}\n\n{summary}")


if __name__ == "__main__":
    main()
