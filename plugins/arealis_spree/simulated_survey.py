"""New surveys of a simulated population, in the form and with the precision of the real one."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from arealis import Fit, Labels
from arealis.numerics import FloatArray, IntArray, divide, to_shares
from arealis.stats.sampling import FittedDesign
from arealis.stats.survey import SurveyOptions, read_survey
from arealis_spree.inputs import SpreeInputs
from arealis_spree.options import Sampling
from arealis_spree.sample import Sample
from arealis_spree.sampling import draw_effective_counts, draw_sample


@dataclass(frozen=True)
class _Records:
    """The survey's own records, which get new answers."""

    frame: pd.DataFrame
    rows: pd.Index
    domains: IntArray
    design: FittedDesign


@dataclass(frozen=True)
class SimulatedSurvey:
    """Persons and sizes are (groups, areas, categories)."""

    data: SpreeInputs
    sampling: Sampling
    sizes: FloatArray
    """Effective sizes, with one column if an area's cells all have the same."""
    stated_sizes: FloatArray
    """Those that the survey itself shows, before the noise of another period."""
    records: _Records | None
    published: bool

    @classmethod
    def of(cls, data: SpreeInputs, fit: Fit[Any], sampling: Sampling) -> Self | None:
        """Return the source of surveys like that of a fit, if it has one."""
        if data.survey is None:
            return None
        frame, options = fit.tables["survey"], fit.options
        areas, categories = data.composition.areas, data.composition.categories
        names = [group.name for group in data.groups if group.name is not None]
        groups = Labels(pd.Series(names, name="group", dtype="str"), source="proxy") if names else None
        survey, by_cell, records = read_survey(frame, options), options.effective_sizes == "cell", None
        defaults = SurveyOptions(design_effect=options.design_effect)
        described = any(getattr(options, name) != value for name, value in defaults)
        if survey.form == "records" and (by_cell or described):
            domains = survey.by(groups, areas) if groups else survey.by(areas)
            design = FittedDesign.of(survey, domains.codes, domains.shares(categories))
            records = _Records(frame, survey.rows.index, domains.codes, design)
        sizes = stated = data.survey.sizes
        if sizes.shape[2] == 1:
            sizes = stated = np.stack([group.counts.sum(axis=1, keepdims=True) for group in data.groups])
        if not data.timing.same_period:
            stated = Sample.read(frame, options, areas, categories, groups, []).sizes / data.design_effect
        return cls(data, sampling, sizes, stated, records, survey.form == "published" and by_cell)

    def counts(self, persons: IntArray, rng: np.random.Generator) -> FloatArray:
        """Draw effective counts."""
        if self.published or self.sizes.shape[2] > 1:
            return draw_effective_counts(persons, self.sizes, rng)
        return draw_sample(persons, self.sizes[..., 0], self.sampling, rng)

    def table(self, persons: IntArray, rng: np.random.Generator) -> pd.DataFrame:
        """Draw the input `survey`."""
        composition = self.data.composition
        if (records := self.records) is not None:
            shares = to_shares(persons.reshape(-1, persons.shape[2]).astype(np.float64))[records.domains]
            answers = composition.categories.index[records.design.categories(shares, rng)]
            frame = records.frame.copy()
            frame.loc[records.rows, "category"] = answers
            return frame
        counts = self.counts(persons, rng)
        if self.published:
            shares = to_shares(divide(counts, self.sizes))
            columns = {"share": shares, "variance": divide(shares * (1 - shares), self.stated_sizes)}
        else:
            columns = {"count": counts * divide(self.stated_sizes, self.sizes)}
            if self.data.survey is not None and self.data.survey.direct.basis != "assumed":
                # These counts are effective ones already.
                columns["design_effect"] = np.ones(counts.shape)
        cells = Labels.grid(composition.areas, composition.categories)
        parts = (
            cells.assign(
                **{name: values[code].ravel() for name, values in columns.items()},
                **({} if group.name is None else {"group": group.name}),
            )
            for code, group in enumerate(self.data.groups)
        )
        return pd.concat(parts, ignore_index=True)
