"""Lotka and Volterra's equations, calibrated to 21 years of pelts and then run ten years on.

pelts.csv has the thousands of snowshoe hare and Canada lynx pelts that the Hudson's Bay Company collected, as given in
posteriordb (BSD-3-Clause). The priors are those of its model. To run it: python lynx_hare.py
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import integrate, stats

import tmsk_dist as tmsk
from tmsk_dist import report

YEARS = pd.RangeIndex(1900, 1931, name="year")
PRIORS = {
    "birth": stats.truncnorm(-2, np.inf, 1, 0.5),  # of hares, each year
    "predation": stats.truncnorm(-1, np.inf, 0.05, 0.05),
    "death": stats.truncnorm(-2, np.inf, 1, 0.5),  # of lynxes
    "growth": stats.truncnorm(-1, np.inf, 0.05, 0.05),
    "first_hares": stats.lognorm(1, scale=10),
    "first_lynxes": stats.lognorm(1, scale=10),
}


def simulate(birth, predation, death, growth, first_hares, first_lynxes):
    """The populations' logarithms, since a count's error is a share of it."""

    def change(logs, _):
        return [birth - predation * np.exp(logs[1]), growth * np.exp(logs[0]) - death]

    logs = integrate.odeint(change, np.log([first_hares, first_lynxes]), YEARS, mxstep=20_000)
    return {"hare": pd.Series(logs[:, 0], YEARS), "lynx": pd.Series(logs[:, 1], YEARS)}


def main(client=None, runs=300):
    pelts = pd.read_csv(Path(__file__).with_name("pelts.csv"), index_col="year")
    study = tmsk.calibrate(simulate, client, inputs=PRIORS, observed=np.log(pelts), runs=runs, store="runs/pelts.zarr")
    print(study.data["calibration"].dataset[["mean", "std", "lower", "upper"]].to_pandas().round(4))
    print("The counts' relative errors:", study.data["posterior/error"].mean(["chain", "draw"]).to_pandas().to_dict())

    forecast = study.model.propagate(quantiles=[0.05, 0.5, 0.95], posterior=True)
    print("Thousands of lynxes, after the data end:")
    print(np.exp(forecast["lynx_quantile"].sel(year=slice(1921, None)).to_pandas().T).round(1))

    report.write_report(study, "runs/pelts.html")
    return study


if __name__ == "__main__":
    main()
