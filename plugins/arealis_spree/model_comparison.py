"""Likelihood-ratio tests between nested fixed-effects models."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from arealis.numerics import (
    FloatArray,
    MultinomialDesign,
    MultinomialFit,
    MultinomialTerm,
    divide,
    fit_multinomial,
    interactions,
    multinomial_deviance,
)
from arealis_spree.fitting import GroupFit, fit_group
from arealis_spree.inputs import Group, SpreeInputs
from arealis_spree.model import MOST_FOR_FULL, Structure, build_model, logs
from arealis_spree.options import GspreeOptions

_MOST_EXACT_CELLS, _QUICK_TOLERANCE = 100_000, 0.01


@dataclass(frozen=True)
class Goodness:
    """How well a fixed-effects model fits. The figures of separate groups add up."""

    deviance: float
    parameters: float
    pearson: float
    free_cells: float
    converged: bool

    @classmethod
    def of(cls, fits: Sequence[tuple[FloatArray, MultinomialFit]], blended: int = 0) -> "Goodness":
        """Sum over pairs of counts and their fit. `blended` counts the weights that were fitted too."""
        sums = np.zeros(4)
        for counts, fit in fits:
            expected = fit.sample_sizes[:, None] * fit.shares
            sums += (
                multinomial_deviance(counts, fit.shares),
                # A coefficient that the data cannot see keeps its prior variance, and does not count.
                np.round((1 - np.diag(fit.covariance) / fit.prior_variances).sum()),
                divide((counts - expected) ** 2, expected).sum(),
                (expected > 0).sum() - (fit.sample_sizes > 0).sum(),
            )
        return cls(sums[0], sums[1] + blended, sums[2], sums[3], all(fit.converged for _, fit in fits))

    @property
    def dispersion(self) -> float:
        """Pearson's statistic over its degrees of freedom: 1 if the model misses by sampling alone."""
        return float(divide(self.pearson, max(self.free_cells - self.parameters, 0), np.nan))


def model_comparison(data: SpreeInputs, options: GspreeOptions) -> pd.DataFrame:
    """Test each richer model against the one inside it: slopes, groups, structures, then further proxies."""
    alone = [replace(group, extras={}) for group in data.groups]
    suffix = " by group" if len(alone) > 1 else ""
    structures: list[Structure] = ["common", "category", "full"]
    if len(data.composition.categories) > MOST_FOR_FULL and options.structure != "full":
        structures.remove("full")

    # A deviance has twice the digits of its fit, so a large table's fits stop early and start from the last.
    quick = not options.exact_information and data.whole.counts.size > _MOST_EXACT_CELLS
    last: dict[str | None, MultinomialFit] = {}

    def quick_fit(group: Group, structure: Structure) -> GroupFit:
        model = build_model(data, group, structure, options).with_tolerance(_QUICK_TOLERANCE)
        start = last.get(group.name)
        if start is not None:
            start = replace(start, prior_variances=model.design.prior_variances, covariance=np.empty((0, 0)))
        last[group.name] = model.fit(group, start=start)
        return GroupFit(group, model, last[group.name])

    def goodness(groups: Sequence[Group], structure: Structure) -> Goodness:
        parts = [
            quick_fit(group, structure)
            if quick and not group.extras
            else fit_group(data, group, structure, options, False)
            for group in groups
        ]
        blended = sum(len(part.blend.weights) - 1 for part in parts if part.blend)
        return Goodness.of([(part.group.counts, part.fit) for part in parts], blended)

    models = {"spree": goodness([replace(g, spree=g.proxy * (g.spree > 0)) for g in alone], "spree")}
    if suffix:
        models["common"] = _one_slope(alone)
    models |= {f"{structure}{suffix}": goodness(alone, structure) for structure in structures}
    against: dict[str, str | None] = dict(zip(models, [None, *models], strict=False))
    if any(group.extras for group in data.groups):
        chosen = "common" if options.structure == "auto" else options.structure
        name = f"{chosen}{suffix} with extra proxy ({options.combine})"
        models[name], against[name] = goodness(data.groups, chosen), f"{chosen}{suffix}"
    used = None
    if options.effects == "fixed" and options.structure != "auto":
        used = [*models][-1] if any(group.extras for group in data.groups) else f"{options.structure}{suffix}"
    rows = (
        _row(name, model, against[name], models.get(against[name] or "")) for name, model in models.items()
    )
    table = pd.DataFrame(rows)
    return table.assign(chosen=table["model"] == used)


def _one_slope(groups: Sequence[Group]) -> Goodness:
    """Fit one β to all groups, each with its own λ, by stacking them as if they were further areas."""
    counts = np.concatenate([group.counts for group in groups])
    membership = np.repeat(np.eye(len(groups)), len(groups[0].counts), axis=1)
    terms = [MultinomialTerm(member[:, None]) for member in membership]
    terms.append(MultinomialTerm(np.concatenate([interactions(group.proxy) for group in groups]), "common"))
    design = MultinomialDesign.of(terms, logs(np.concatenate([group.open_cells for group in groups])))
    return Goodness.of([(counts, fit_multinomial(counts, design))])


def _row(name: str, model: Goodness, against: str | None, smaller: Goodness | None) -> dict[str, object]:
    gain = freedom = np.nan
    tails = np.full(2, np.nan)
    if smaller is not None:
        gain, freedom = max(smaller.deviance - model.deviance, 0.0), model.parameters - smaller.parameters
    if freedom > 0:
        tails = chdtrc(freedom, gain / np.maximum([1.0, model.dispersion], 1.0))
    return {
        "model": name,
        "parameters": int(model.parameters),
        "deviance": model.deviance,
        "dispersion": model.dispersion,
        "against": against,
        "difference": gain,
        "df": freedom,
        "p_value": tails[0],
        "adjusted_p_value": tails[1],
        "converged": model.converged,
    }
