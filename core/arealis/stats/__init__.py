"""The statistics that estimator families share: a library for plugins."""

from arealis.stats.bands import NAMES, Bands, variation
from arealis.stats.benchmarking import BENCHMARK, Benchmark, Rule, read_benchmark
from arealis.stats.transformations import SCALES, Arcsine, Scale

__all__ = [
    "BENCHMARK",
    "NAMES",
    "SCALES",
    "Arcsine",
    "Bands",
    "Benchmark",
    "Rule",
    "Scale",
    "read_benchmark",
    "variation",
]
