"""The checks, in the order in which they are shown."""

from typing import Any

from arealis import Check
from arealis_quality.agreement import Coverage, GoodnessOfFit, Outliers
from arealis_quality.bias import Bias
from arealis_quality.calibration import Calibration
from arealis_quality.categories import Categories
from arealis_quality.clustering import Clustering
from arealis_quality.completeness import Completeness
from arealis_quality.cross_validation import CrossValidation
from arealis_quality.integrity import Convergence, Intervals, Margins, Range
from arealis_quality.magnitudes import Scale, Sizes
from arealis_quality.outside import Outside
from arealis_quality.precision import Gain, Precision
from arealis_quality.proxy import Proxy
from arealis_quality.spread import Shrinkage, Variances
from arealis_quality.stability import Stability

CHECKS: list[Check[Any]] = [
    *(Convergence(), Margins(), Range(), Completeness(), Intervals()),
    *(Scale(), Sizes(), Categories(), Proxy()),
    *(Precision(), Gain()),
    *(Bias(), GoodnessOfFit(), Coverage(), Calibration(), Stability(), Outliers(), Clustering()),
    *(Variances(), Shrinkage(), Outside(), CrossValidation()),
]
