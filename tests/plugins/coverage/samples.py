"""Inputs that the coverage tests share."""

import numpy as np
import pandas as pd

import arealis
from arealis_coverage.generators import CensusGenerator, CensusOptions

KEYS = ["area", "stratum", "group"]
COUNTS = ["both", "census_only", "survey_only"]
MODELS = ["synthetic", "direct", "local-effects", "auto"]


def simulator(**options):
    return CensusGenerator().simulator({}, CensusOptions(**options), np.random.default_rng(0))


def drawn(seed=0, **options):
    """A census and survey of North, whose three areas differ, and South, whose three are alike."""
    source = simulator(**{"strata": 2, "clusters": 8} | options)
    rng = np.random.default_rng(seed)
    return dict(source.sample(source.population(rng), rng))


def written(census, matches):
    return {
        "census": pd.DataFrame(census, columns=["estimation_area", *KEYS, "count"]),
        "matches": pd.DataFrame(matches, columns=["area", "stratum", "cluster", "group", *COUNTS]),
    }


def adjust(tables, **options):
    return arealis.estimate("coverage", **tables, **{"replicates": 20} | options)


def cells(result, column="estimate"):
    return result.estimates.set_index(KEYS)[column]


def areas(result):
    return result.tables["areas"].set_index("area")


def without(tables, condition):
    return tables | {"matches": tables["matches"].query(f"not ({condition})")}


def with_dual_system(matches):
    """Add X and Chapman's Y in their textbook form."""
    x, s = matches["both"] + matches["census_only"], matches["both"] + matches["survey_only"]
    return matches.assign(x=x, y=(x + 1) * (s + 1) / (matches["both"] + 1) - 1)


def warned(result, *words):
    return any(all(word in warning for word in words) for warning in result.warnings)
