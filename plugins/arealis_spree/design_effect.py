"""The design effect of a survey that comes as bare counts."""

from arealis_spree.inputs import SpreeInputs
from arealis_spree.options import SharedOptions


def with_estimated_design_effect(data: SpreeInputs, options: SharedOptions) -> SpreeInputs:
    return data
