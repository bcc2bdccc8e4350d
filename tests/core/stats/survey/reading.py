"""Reading a frame as an estimator would."""

import numpy as np
import pandas as pd

from arealis import Column, Labels
from arealis.stats.survey import SurveyOptions, read_survey, survey_schema
from arealis_schemas.validation import validate_table

SCHEMA = survey_schema(
    "A survey.",
    Column.label("area"),
    *(Column.label(name, required=False) for name in ("category", "group", "period")),
    keys=("area", "category", "group", "period"),
)


def read(frame, **options):
    return read_survey(validate_table(frame, SCHEMA), SurveyOptions(**options))


def axis(survey, name):
    return Labels(survey.rows[name], source="survey")


def by_area(survey):
    return survey.by(axis(survey, "area"))


def shares(frame, **options):
    survey = read(frame, **options)
    return by_area(survey).shares(axis(survey, "category"))


def clustered(seed=0, areas=30, clusters=6, size=10, correlation=0.2):
    """Equal clusters with a known intraclass correlation: the design effect is 1 + (size − 1)·correlation."""
    rng = np.random.default_rng(seed)
    chances = rng.dirichlet(np.array([0.5, 0.3, 0.2]) * (1 / correlation - 1), areas * clusters)
    cluster = np.repeat(np.arange(areas * clusters), size)
    category = (rng.random(len(cluster))[:, None] > chances.cumsum(axis=1)[cluster]).sum(axis=1)
    return pd.DataFrame(
        {
            "area": cluster // clusters,
            "cluster": cluster,
            "weight": 50.0,
            "category": np.array(list("abc"))[category],
            "y": rng.normal(size=areas * clusters)[cluster] + rng.normal(size=len(cluster)),
        }
    )


def dense(errors):
    """Return joint errors as a covariance matrix."""
    loadings = [(term.sign, term.loadings) for term in errors.terms]
    return sum(sign * (m @ m.T if isinstance(m, np.ndarray) else (m @ m.T).toarray()) for sign, m in loadings)
