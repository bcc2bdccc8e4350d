"""The three parts of the mean squared error as joint errors, from which every sum takes its interval."""

import numpy as np

from arealis import JointErrors
from arealis.numerics import FloatArray, IntArray, divide, to_shares
from arealis_coverage.mse import Replication, net_size
from arealis_coverage.nesting import Hierarchy


def joint_errors(replication: Replication) -> JointErrors:
    """Return the joint errors of the (domains, groups) cells. Each area's total keeps its own MSE exactly."""
    hierarchy, under = replication.fit.spec.hierarchy, replication.undercount
    missed = replication.pattern * hierarchy.census
    in_area = divide(missed, hierarchy.areas.pool(missed.sum(axis=1))[:, None])
    domains = np.arange(len(missed))
    errors = _sampling(replication, in_area) + JointErrors.independent(np.sqrt(under.variance))
    # One missed person more could be in any group, but is only one in the domain's total.
    errors += _summing_to_zero(under.one_person, hierarchy)
    errors += _shared(under.one_person_in_total[:, None] * to_shares(missed), domains)
    if under.borrowed.any():
        errors += _shared(under.borrowed, hierarchy.areas.parent)
    if replication.uses_effects.any():
        errors += _shared(replication.misfit(), hierarchy.domains_by_estimation_area.parent)
    return errors + _synthetic_bias(replication, missed, in_area) if replication.shared.any() else errors


def _sampling(replication: Replication, in_area: FloatArray) -> JointErrors:
    """Return the replicates that were kept, scaled to the variances of all, by area and group and by area."""
    hierarchy = replication.fit.spec.hierarchy
    areas, area = hierarchy.areas, hierarchy.areas.parent
    draws = np.stack(replication.draws, axis=-1)
    draws -= draws.mean(axis=-1, keepdims=True)
    draws /= np.sqrt(draws.shape[-1])
    by_group = areas.sum(draws.reshape(len(draws), -1)).reshape(areas.parents, *draws.shape[1:])
    scale = np.sqrt(divide(replication.areas_by_group.variance, (by_group**2).sum(axis=-1), 1.0))
    draws *= scale[area, :, None]
    totals = areas.sum(draws.sum(axis=1))
    scale = np.sqrt(divide(replication.estimates["areas"].variance, (totals**2).sum(axis=1)[:, None], 1.0))
    draws += in_area[:, :, None] * ((scale - 1) * totals)[area, None, :]
    clusters = float(np.median(replication.degrees_of_freedom(replication.breakdowns["estimation_areas"])))
    return JointErrors.shared(draws.reshape(in_area.size, -1), 1 / (1 / clusters + 1 / draws.shape[-1]))


def _synthetic_bias(replication: Replication, missed: FloatArray, in_area: FloatArray) -> JointErrors:
    """Give areas their biases with signs, which largely cancel in an estimation area, and strata the rest."""
    hierarchy, gaps = replication.fit.spec.hierarchy, replication.gaps
    area = hierarchy.areas.parent
    of_area = np.copysign(net_size(gaps["areas"]), gaps["areas"].centre)[area, None] * in_area
    rest = np.sqrt(np.maximum(net_size(gaps["cells"]) ** 2 - of_area.sum(axis=1) ** 2, 0))
    taken = divide(rest**2, np.sqrt(hierarchy.areas.pool(rest**2)))
    return (
        _shared(of_area, hierarchy.domains_by_estimation_area.parent)
        + _shared(rest[:, None] * to_shares(missed), np.arange(len(missed)))
        - _shared(taken[:, None] * to_shares(missed), area)
    )


def _summing_to_zero(sd: FloatArray, hierarchy: Hierarchy) -> JointErrors:
    taken = divide(sd**2, np.linalg.norm(sd, axis=1, keepdims=True))
    return JointErrors.independent(sd) - _shared(taken, np.arange(len(hierarchy.census)))


def _shared(loadings: FloatArray, owner: IntArray) -> JointErrors:
    """Return (domains, groups) errors with one factor for all domains that have the same `owner`."""
    return JointErrors.grouped(loadings.ravel(), np.repeat(owner, loadings.shape[1]))
