"""What the estimators on unit records share: targets, covariates, constraints and result rows."""

from arealis.stats.units.areas import Areas, weights_of
from arealis.stats.units.constraints import Constraints, read_constraints
from arealis.stats.units.declarations import (
    CONSTRAINTS,
    ModelOptions,
    TargetOptions,
    means_schema,
    sample_schema,
)
from arealis.stats.units.populations import draw_within_areas, example_tables, households, known_tables
from arealis.stats.units.result_table import Layout
from arealis.stats.units.simulate import Population, Predictor, UnitSimulator
from arealis.stats.units.targets import read_targets
from arealis.stats.units.unit_covariates import Auxiliary, require_variation, why_unfittable

__all__ = [
    "CONSTRAINTS",
    "Areas",
    "Auxiliary",
    "Constraints",
    "Layout",
    "ModelOptions",
    "Population",
    "Predictor",
    "TargetOptions",
    "UnitSimulator",
    "draw_within_areas",
    "example_tables",
    "households",
    "known_tables",
    "means_schema",
    "read_constraints",
    "read_targets",
    "require_variation",
    "sample_schema",
    "weights_of",
    "why_unfittable",
]
