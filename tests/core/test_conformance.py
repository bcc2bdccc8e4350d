"""All our estimators pass the conformance checks, and a broken one fails each."""

import importlib
import sys
from dataclasses import replace

import numpy as np
import pytest

import arealis
from arealis import testing
from arealis.authoring.scaffold import write_plugin


@pytest.mark.parametrize("check", testing.CHECKS)
@pytest.mark.parametrize("name", list(arealis.installed_plugins().estimators))
def test_our_estimators_conform(name, check):
    check(name)


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """The class of the estimator that `plugins new` writes."""
    folder = tmp_path_factory.mktemp("plugin")
    write_plugin("trial-method", folder)
    sys.path.append(str(folder / "src"))
    yield importlib.import_module("arealis_trial_method.estimator").Shrinkage
    sys.path.remove(str(folder / "src"))


def _by_position(cells, survey):
    return cells.assign(area=survey["area"].to_numpy())


def _editing(cells, survey):
    survey["count"] += 0.5
    return cells


FAULTS = {
    testing.check_result_shape: lambda cells, survey: cells.assign(lower=cells["upper"]),
    testing.check_row_order: _by_position,
    testing.check_determinism: lambda cells, survey: cells.assign(rmse=np.random.default_rng().random()),
    testing.check_inputs_unchanged: _editing,
    testing.check_unsampled_areas: lambda cells, survey: cells[cells["sampled"]],
    testing.check_bad_input: lambda cells, survey: cells.assign(
        rmse=cells["rmse"].where(cells["area"] != "unknown")
    ),
    testing.check_honest_mse: lambda cells, survey: cells.assign(rmse=cells["rmse"] * 0.7),
    testing.check_clustering: lambda cells, survey: cells.assign(lower=0.0, upper=1.0),
}


@pytest.mark.parametrize("check", testing.CHECKS)
def test_each_check_passes_a_sound_estimator_and_fails_a_broken_one(sound, check):
    class Broken(sound):
        def estimate(self, tables, options, context):
            result = super().estimate(tables, options, context)
            return replace(result, estimates=FAULTS[check](result.estimates, tables["survey"]))

    check(sound())
    with pytest.raises(AssertionError):
        check(Broken())


@pytest.mark.parametrize("name", ["../up", "My Method", "gspree", "readers"])
def test_a_plugin_cannot_take_a_bad_or_taken_name(cli, tmp_path, name):
    assert cli("plugins", "new", name).code == 2
    assert not list(tmp_path.iterdir())
