"""Joint errors of a composition, against errors that are simulated and then truly raked."""

import numpy as np
import pandas as pd
import pytest

from arealis import Composition, CompositionOptions, Context, JointErrors
from arealis.numerics import ShareErrors, rake, softmax, to_shares
from arealis.stats.compositions import joint_errors

AREAS, CATEGORIES, DRAWS = 12, 3, 6000
NAMES = [f"a{a:02}" for a in range(AREAS)]
REGIONS = np.arange(AREAS) // 6
CONTEXT = Context(areas=pd.DataFrame({"area": NAMES, "region": REGIONS.astype(str)}))
rng = np.random.default_rng(0)
SHARES, SIZES = softmax(rng.normal(0, 0.7, (AREAS, CATEGORIES))), rng.uniform(500, 2000, AREAS)
DIAGONAL, SHARED = rng.uniform(1e-4, 9e-4, SHARES.shape), rng.normal(0, 0.01, SHARES.shape)
COMMON = rng.normal(0, 0.01, (2, AREAS, CATEGORIES))
COUNTS = SHARES * SIZES[:, None]
# Each cell, each area's total, each category's total, and each category in areas that span both regions.
SUMS = np.vstack(
    [
        np.eye(COUNTS.size),
        np.kron(np.eye(AREAS), np.ones(CATEGORIES)),
        np.kron(np.ones(AREAS), np.eye(CATEGORIES)),
        np.kron(np.arange(AREAS) % 2, np.eye(CATEGORIES)),
    ]
)


def composition(totals, noise=0.0, context=CONTEXT):
    cells = pd.MultiIndex.from_product([NAMES, list("xyz")], names=["area", "category"]).to_frame(index=False)
    cells = cells.assign(count=COUNTS.ravel(), region=np.repeat(REGIONS, CATEGORIES).astype(str))
    tables = {"proxy": cells}
    tables["area_totals"] = pd.DataFrame({"area": NAMES, "count": SIZES, "variance": (noise * SIZES) ** 2})
    if totals:
        sums = cells.groupby(totals, as_index=False)["count"].sum()
        tables["category_totals"] = sums.assign(variance=(noise * sums["count"] / 2) ** 2)
    return Composition.read(tables, CompositionOptions(), context)


@pytest.mark.parametrize("noise", [0.0, 0.01])
@pytest.mark.parametrize("totals", [None, ["category"], ["region", "category"]], ids=str)
def test_variances_of_sums_are_those_of_simulated_tables_after_raking(totals, noise):
    normal = np.random.default_rng(1).standard_normal
    logs = np.sqrt(DIAGONAL) * normal((DRAWS, *SHARES.shape)) + SHARED * normal((DRAWS, AREAS, 1))
    logs += np.tensordot(normal((DRAWS, 2)), COMMON, 1) / 2**0.5
    sizes = SIZES * (1 + noise * normal((DRAWS, AREAS)))
    codes = REGIONS if totals and "region" in totals else 0 * REGIONS
    within = np.eye(codes.max() + 1)[codes].T
    margins = within @ COUNTS * (1 + noise / 2 * normal((DRAWS, len(within), CATEGORIES)))
    margins = to_shares(margins) * (sizes @ within.T)[..., None]
    raked = rake(SHARES * np.exp(logs), sizes, margins if totals else None, larger_areas=codes).table
    expected = (raked.reshape(DRAWS, -1) @ SUMS.T).var(axis=0)

    errors = ShareErrors(SHARES, DIAGONAL, SHARED, draws=COMMON)
    found = composition(totals, noise).joint_errors(errors, CONTEXT).variance(SUMS)
    np.testing.assert_allclose(found, expected, rtol=0.08, atol=1e-8)


def test_the_formula_for_cells_agrees_with_the_joint_errors():
    errors, table = ShareErrors(SHARES, DIAGONAL, SHARED, draws=COMMON), composition(["category"])
    change = errors.raking_change(SIZES, 0 * REGIONS, np.zeros(AREAS), np.zeros((1, CATEGORIES)))
    cells = (errors.variance() + change) * SIZES[:, None] ** 2
    np.testing.assert_allclose(table.joint_errors(errors, CONTEXT).variance(), cells.ravel())


def test_the_compact_form_of_large_tables_keeps_the_margins_and_comes_close_on_sums(monkeypatch):
    errors, table = ShareErrors(SHARES, DIAGONAL, SHARED), composition(["category"])
    exact = table.joint_errors(errors, Context()).variance(SUMS)
    monkeypatch.setattr(joint_errors, "_NUMBERS", 1)
    compact = table.joint_errors(errors, Context())
    assert compact.size == 3 * COUNTS.size
    np.testing.assert_allclose(np.sqrt(compact.variance(SUMS)), np.sqrt(exact), rtol=0.2)


def test_area_totals_keep_the_errors_that_an_earlier_step_gave_them():
    together = Context(input_errors={"area_totals": JointErrors.shared(0.01 * SIZES)})
    nothing = np.zeros(SHARES.shape)
    joint = composition(None, context=together).joint_errors(ShareErrors(SHARES, nothing, nothing), together)
    assert joint.variance(np.ones((1, COUNTS.size))) == pytest.approx((0.01 * SIZES.sum()) ** 2)
