"""Survey designs, and the direct estimates and variances that follow from them."""

from arealis.stats.survey.design import Design
from arealis.stats.survey.estimates import SurveyEstimates, survey_estimates
from arealis.stats.survey.smoothing import smoothed_variance

__all__ = ["Design", "SurveyEstimates", "smoothed_variance", "survey_estimates"]
