"""Time one Python peer on the tables in a folder. It runs in the peer's own environment.

Usage: python area_level_peers.py PEER MODEL FOLDER. It writes PEER.csv there, and prints processor seconds.
"""

import sys
import time
import warnings
from pathlib import Path

import polars as pl

COVARIATES = ["x1", "x2"]


def samplics(model: str, tables: dict) -> dict:
    from samplics.sae import EblupAreaModel, EblupUnitModel

    if model == "fay-herriot":
        direct, fit = tables["direct"], EblupAreaModel()
        x, area = direct[COVARIATES].to_numpy(), direct["area"].to_numpy()
        fit.fit(direct["estimate"].to_numpy(), x, area, direct["variance"].sqrt().to_numpy())
        fit.predict(x, area)
    else:
        sample, means, fit = tables["sample"], tables["means"], EblupUnitModel()
        fit.fit(sample["y"].to_numpy(), sample[COVARIATES].to_numpy(), sample["area"].to_numpy())
        fit.predict(means[COVARIATES].to_numpy(), means["area"].to_numpy(), means["total"].to_numpy())
    return fit.area_est


def svy_sae(model: str, tables: dict) -> dict:
    from svy_sae import AreaLevel, UnitLevel

    if model == "fay-herriot":
        fit = AreaLevel(tables["direct"]).fh("estimate", x=COVARIATES, area="area", variance="variance")
    else:
        fit = UnitLevel(tables["sample"]).eblup("y", COVARIATES, "area", tables["means"], pop_size="total")
    return {one.area: one.pred for one in fit.prediction}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    peer, model, folder = sys.argv[1], sys.argv[2], Path(sys.argv[3])
    tables = {name: pl.read_csv(folder / f"{name}.csv") for name in ("direct", "sample", "means")}
    work, times = {"samplics": samplics, "svy-sae": svy_sae}[peer], []
    # svy-sae compiles in its first call, so it gets at least two.
    while len(times) < 1 + (peer == "svy-sae") or (len(times) < 4 and sum(times) < 20):
        started = time.process_time()
        found = work(model, tables)
        times.append(time.process_time() - started)
    estimates = {"area": [str(area) for area in found], "estimate": [float(v) for v in found.values()]}
    pl.DataFrame(estimates).write_csv(folder / f"{peer}.csv")
    print(min(times))
