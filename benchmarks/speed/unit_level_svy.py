"""Run svy-sae's EBP on the files in a folder, with an interpreter that has it, and print the seconds."""

import json
import sys
import time
from pathlib import Path

import polars as pl
from svy_sae.core.enumerations import Indicator
from svy_sae.models import UnitLevel

NAMES = {
    Indicator.MEAN: "mean",
    Indicator.POVERTY_HEADCOUNT: "head_count",
    Indicator.POVERTY_GAP: "poverty_gap",
    Indicator.GINI: "gini",
}

folder = Path(sys.argv[1])
settings = json.loads((folder / "settings.json").read_text(encoding="utf-8"))
sample, census = (
    pl.read_csv(folder / f"{name}.csv", infer_schema_length=None) for name in ("sample", "census")
)


def fit(replicates):
    return UnitLevel(sample).ebp(
        "income",
        x=settings["covariates"],
        area="area",
        pop_data=census,
        transformation="log",
        indicators=list(NAMES),
        threshold=settings["line"],
        n_reps=replicates,
        rstate=1,
    )


fit(2)  # compiles its kernels, which is not timed
started = time.process_time()
result = fit(settings["replicates"])
seconds = time.process_time() - started
names = {str(key): name for indicator, name in NAMES.items() for key in (indicator, indicator.value)}
rows = [(str(cell.area), names[str(cell.indicator)], cell.pred, cell.mse) for cell in result.prediction]
pl.DataFrame(rows, schema=["area", "indicator", "peer", "peer_mse"], orient="row").write_csv(
    folder / "peer.csv"
)
print(seconds)
