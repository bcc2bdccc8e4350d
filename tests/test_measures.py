"""Each kind of measure keeps its meaning through two steps, the bootstrap and a release."""

import numpy as np
import pandas as pd
import pytest

import arealis

AREAS, SAMPLED, SIZE = 12, 40, 500
ROUND = """name = "measures"
geography.areas = "areas.csv"
[steps.direct]
estimator = "direct"
options = {{ target = "{target}", statistic = "{statistic}" }}
inputs = {{ sample = "sample.csv", means = "means.csv" }}
[steps.model]
estimator = "fay-herriot"
options = {{ {options} }}
mse = {{ method = "bootstrap", replicates = 20 }}
inputs.direct = {{ step = "direct"{where} }}
[release]
steps = ["model"]
formats = ["csv"]
levels = ["region"]
"""


def write(folder, target, statistic, options=""):
    rng, codes = np.random.default_rng(1), [f"A{number:02}" for number in range(AREAS)]
    level = np.repeat(rng.normal(size=AREAS), SAMPLED)
    sample = {
        "area": np.repeat(codes, SAMPLED),
        "weight": SIZE / SAMPLED,
        "profit": 5 + level + rng.normal(0, 4, len(level)),
        "rare": (rng.random(len(level)) < 0.05 * np.exp(level)).astype(int),
        "tenure": np.where(rng.random(len(level)) < 0.3 + 0.1 * level, "rent", "own"),
    }
    pd.DataFrame(sample).to_csv(folder / "sample.csv", index=False)
    pd.DataFrame({"area": codes, "total": SIZE}).to_csv(folder / "means.csv", index=False)
    pd.DataFrame({"area": codes, "region": list("NS") * 6}).to_csv(folder / "areas.csv", index=False)
    where = ', where.category = "rent"' if target == "tenure" else ""
    text = ROUND.format(target=target, statistic=statistic, options=options, where=where)
    (folder / "round.toml").write_text(text, encoding="utf-8")
    return folder / "round.toml"


@pytest.mark.parametrize(
    ("target", "statistic", "first", "second"),
    [
        ("profit", "mean", "mean", "mean"),
        ("profit", "total", "total", "total"),
        ("rare", "mean", "proportion", "proportion"),
        ("rare", "total", "count", "count"),
        ("tenure", "mean", "share", "proportion"),  # one category alone is no longer a whole
    ],
)
def test_a_measure_travels_to_the_release(cli, tmp_path, target, statistic, first, second):
    assert (ran := cli("run", write(tmp_path, target, statistic), "--no-report")).code == 0, ran.err + ran.out
    run, measure = arealis.Workspace().run(), arealis.Measure(second)
    assert (set(run["direct"].measures), set(run["model"].measures)) == ({first}, {second})
    cells = run["model"].estimates
    assert "bias" in cells and cells[["lower", "estimate", "upper"]].stack().between(*measure.bounds).all()

    assert (released := cli("release", "latest", "--out", "release")).code == 0, released.err
    whole = pd.read_csv(tmp_path / "release/model.csv").query("level == 'all'").iloc[0]
    expected = cells["estimate"].sum() if measure.additive else cells["estimate"].mean()
    assert whole["estimate"] == pytest.approx(expected, rel=0.01)
    assert whole["lower"] < expected < whole["upper"]


def test_a_step_that_calls_a_total_a_mean_is_refused(cli, tmp_path):
    ran = cli("run", write(tmp_path, "profit", "total", 'statistic = "mean"'))
    assert ran.code == 2 and 'Step "model"' in ran.err and "total" in ran.err


def test_a_files_own_column_named_measure_changes_nothing():
    direct = pd.DataFrame({"area": list("abcdef"), "estimate": [3.0, 9, 4, 8, 1, 7], "variance": 1.0})
    plain, labelled = (
        arealis.estimate("fay-herriot", direct=table) for table in (direct, direct.assign(measure="Pay"))
    )
    pd.testing.assert_frame_equal(plain.estimates, labelled.estimates)
