"""The table of parameters. An index lists the group, the further proxy and the categories, as they apply."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from arealis import parameter_name, parameter_table
from arealis.numerics import SharedFit, multinomial_deviance
from arealis_spree.fitting import GroupFit, SpreeFit

_Entry = tuple[str, float | tuple[float, float]]


def parameters(fitted: SpreeFit) -> pd.DataFrame:
    """Return the coefficients, deviances and variance components, with their standard errors."""
    categories = [str(label) for label in fitted.data.composition.categories.index]
    entries: list[_Entry] = []
    deviances = {}
    for part in fitted.parts:
        fit = fitted.final if part is fitted.mixed and fitted.final else part.fit
        entries += [*_coefficients(replace(part, fit=fit), categories), *_blend(part)]
        shares = fit.shares if fitted.uses_effects else fit.synthetic
        deviances[part.group.name] = float(multinomial_deviance(part.group.counts, shares))
    if deviances:
        entries += [("deviance", sum(deviances.values()))]
        entries += [(parameter_name("deviance", group), value) for group, value in deviances.items() if group]
    if fitted.mixed is not None:
        entries += _variances(fitted.mixed, categories)
    elif fitted.effect_variances is not None:
        entries += [
            (parameter_name("effect_variance", k), v)
            for k, v in zip(categories, fitted.effect_variances[0], strict=True)
        ]
    if fitted.geographic is not None:
        entries += _geographic(fitted.geographic)
    if fitted.data.survey is not None and fitted.data.survey.direct.basis == "estimated":
        entries += [("design_effect", fitted.data.design_effect)]
    if fitted.data.dispersion is not None:
        names = (parameter_name("sampling_dispersion", category) for category in categories)
        entries += zip(names, fitted.data.dispersion, strict=True)
    if not fitted.data.timing.same_period:
        entries += [("survey_time_fraction", fitted.data.timing.fraction)]
    return parameter_table(dict(entries))


def _coefficients(part: GroupFit, categories: list[str]) -> Iterator[_Entry]:
    design, fit = part.model.design, part.fit
    for named, position in zip(part.model.terms, design.positions, strict=True):
        if named.name is None:
            continue
        basis, structure = design.basis[:, position], named.term.structure
        contrasts: dict[tuple[str, ...], np.ndarray] = {}
        if structure == "common" or (named.name == "beta" and named.term.learned):
            contrasts[()] = basis[:, 0].mean(axis=0)
        if structure == "category":
            contrasts |= {(label,): basis[k, 0] for k, label in enumerate(categories)}
        if structure == "full":
            contrasts |= {
                (old, new): basis[k, j]
                for j, old in enumerate(categories)
                for k, new in enumerate(categories)
            }
        matrix = np.array(list(contrasts.values()))
        values = named.origin + matrix @ fit.coefficients
        errors = np.sqrt(np.vecdot(matrix @ fit.covariance, matrix).clip(0))
        for index, value, error in zip(contrasts, values, errors, strict=True):
            yield parameter_name(named.name, part.group.name, named.source, *index), (value, error)


def _blend(part: GroupFit) -> Iterator[_Entry]:
    if part.blend is None:
        return
    # With two proxies the second weight is 1 - δ.
    sources = [None, *part.group.extras] if len(part.group.extras) > 1 else [None]
    for source, weight, error in zip(sources, part.blend.weights, part.blend.standard_errors, strict=False):
        yield parameter_name("delta", part.group.name, source), (weight, error)


def _geographic(shared: SharedFit) -> Iterator[_Entry]:
    """Yield each kind of effect's variance, as a multiple of `effect_variance`."""
    names = ["own area", *(one.name for one in shared.terms.maps)]
    errors = shared.variances * np.sqrt(np.diag(shared.log_covariance))
    for name, value, error in zip(names, shared.variances, errors, strict=True):
        yield parameter_name("relative_variance", name), (value, error)


def _variances(mixed: GroupFit, categories: list[str]) -> Iterator[_Entry]:
    """Yield each category's mean variance over the areas, then the shape of the variance function."""
    function, fit = mixed.model.variances, mixed.fit
    if function is None:
        return
    variances = fit.effect_variances * (mixed.group.spree > 0)
    spread = variances * np.sqrt(function.uncertainty(fit.variance_parameters, fit.variance_covariance))
    cells = np.maximum((mixed.group.spree > 0).sum(axis=0), 1)
    means, errors = variances.sum(axis=0) / cells, spread.sum(axis=0) / cells
    if not function.prior_variances.any():
        errors = np.full(len(categories), np.nan)
    if mixed.model.options.variances == "common":
        yield "effect_variance", (means.mean(), errors.mean())
    else:
        yield from (
            (parameter_name("effect_variance", k), (v, e))
            for k, v, e in zip(categories, means, errors, strict=True)
        )
    if len(function.covariates):
        (power, log_noise), errors = (
            fit.variance_parameters[-2:],
            np.sqrt(np.diag(fit.variance_covariance)[-2:]),
        )
        yield "variance_power", (power, errors[0])
        yield "proxy_noise", (np.exp(log_noise), np.exp(log_noise) * errors[1])
