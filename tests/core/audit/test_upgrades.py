"""Reproducing a run with later software."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import arealis
from tests.toy import Scaled, ScaledOptions


class LaterOptions(ScaledOptions):
    offset: float = 5


class Later(Scaled):
    """Has a new option that moves the figures, and a new parameter, table, column and row."""

    options = LaterOptions

    def estimate(self, tables, options, context):
        result = super().estimate(tables, options, context)
        cells = result.estimates
        total = pd.DataFrame({"area": ["000"], "estimate": [1.0]})
        return replace(
            result,
            estimates=cells.assign(upper=cells["upper"] + options.offset, new=1.0),
            parameters=pd.concat([arealis.parameter_table({"new": 1}), result.parameters]),
            tables={"areas": pd.concat([total, result.tables["areas"]]), "new": total},
        )


@pytest.fixture
def upgraded(cli, toy, plug):
    def reproduce(base=Later, **attributes):
        arealis.run(toy)
        arealis.installed_plugins().unregister("toy")
        plug("split-off", arealis_estimators=lambda: [type("Upgraded", (base,), attributes)()])
        return cli("runs", "reproduce", "latest")

    return reproduce


def test_a_record_that_lacks_an_option_is_refitted_with_the_earlier_behaviour(upgraded):
    done = upgraded(earlier_options={"offset": 0, "factor": 99})
    assert done.code == 0 and "identically" in done.out


def test_a_difference_names_the_corrections_since_the_run(upgraded):
    done = upgraded(corrections={"1.2.0": ("Known then.",), "1.10.0": ("Bounds were too low.",)})
    assert done.code == 4 and "Bounds were too low." in done.err and "Known then." not in done.err


def test_a_lost_parameter_is_a_difference(upgraded):
    def estimate(self, *given):
        return replace(Scaled.estimate(self, *given), parameters=arealis.parameter_table({"factor": 2}))

    done = upgraded(Scaled, estimate=estimate)
    assert done.code == 4 and "draw" in done.out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("other_software", "column", "factor", "verdict"),
    [
        (True, "rmse", 1, "within Monte Carlo error"),
        (False, "rmse", 1, "differs"),
        (True, "rmse", 1.5, "differs"),
        (True, "estimate", 1.0001, "differs"),
        (True, "direct_rmse", 1.0001, "differs"),
    ],
)
def test_other_random_numbers_are_told_from_a_changed_figure(
    cli, plug, tmp_path, monkeypatch, other_software, column, factor, verdict
):
    cli("init", ".", "--example", "gspree")
    with (tmp_path / "round.toml").open("a") as file:
        file.write('mse = { method = "bootstrap", replicates = 200 }\n')
    arealis.run("round.toml")
    fit = arealis.Method.fit

    def changed(method, *given):
        found = fit(method, *given)
        cells = found.result.estimates
        cells = cells.assign(**{column: cells[column] * factor}) if method.mse else cells
        return replace(found, result=replace(found.result, estimates=cells))

    monkeypatch.setattr(arealis.Method, "fit", changed)
    monkeypatch.setattr(
        arealis.Context, "rng", lambda self, *key: np.random.default_rng([7, self.seed, *key])
    )
    if other_software:
        plug("newer")
    done = cli("runs", "reproduce", "latest", "--json")
    found = json.loads(done.out)
    assert (found["verdict"], done.code) == (verdict, 4 if verdict == "differs" else 0), found["tables"]
