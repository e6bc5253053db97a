"""What the report says of a calibration."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from tmsk_dist.designs.sampling import spread_points
from tmsk_dist.inputs.space import Space
from tmsk_dist.report.drawing import picture, pictures
from tmsk_dist.report.posterior_plots import plot_marginal, plot_pair, plot_predictive, strongest_pairs
from tmsk_dist.report.stored_results import UNBOUNDED, bounds_of
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.posterior_text import findings, to_its_spread

MARGINALS, PAIRS, OUTPUTS = 12, 3, 8
PAIRED = 200  # the inputs that the data narrow most, among which pairs are sought
PRIOR_DRAWS, MOST_VALUES = 1 << 14, 1 << 24


def posterior_section(data: xr.DataTree, store: Hierarchy, space: Space, found: dict[str, Any]) -> dict[str, Any]:
    """`found` is the calibration's status."""
    x, summary = np.asarray(data["posterior/x"]).reshape(-1, len(space)), data["calibration"].to_dataset()
    count = min(PRIOR_DRAWS, MOST_VALUES // len(space))
    prior = space.from_unit(spread_points(space, count, np.random.default_rng(0)))
    order = np.argsort(summary["std"].values / (summary["prior_std"].values + 1e-300), kind="stable")
    order = order[space.levels[order] > 1]
    shown = np.sort(order[:MARGINALS]).tolist()

    def marginal(j: int, ax: Axes) -> None:
        plot_marginal(space, j, x[:, j], prior[:, j], ax)
        if j == shown[0]:
            ax.legend(frameon=False)

    observed = data["observed_data"].dataset if "observed_data" in data.children else {}
    predictive = data["posterior_predictive"].dataset
    figures = ("mean", "median", "lower", "upper")
    plots, outputs = {}, store.attrs["outputs"]
    for name in list(predictive.data_vars)[:OUTPUTS]:
        bounds = bounds_of(store, outputs.index(name)) if name in outputs else UNBOUNDED
        plots[f"The fit to {name}"] = partial(plot_predictive, predictive[name], observed.get(name), bounds)
    return {
        "warning": found["warning"],
        "findings": findings(found),
        "rows": [
            (name, f"{one['std']:.2g}", *(to_its_spread(one[key], one["std"]) for key in figures))
            for name, one in found["inputs"].items()
        ],
        "is_whole": len(order) <= MARGINALS,
        "marginals": [picture(partial(marginal, j), f"Posterior of {space.names[j]}", (3.6, 2.2)) for j in shown],
        "pairs": [
            picture(partial(plot_pair, space, x, *pair), "A pair of inputs", (3.6, 3.2))
            for pair in strongest_pairs(x, np.sort(order[:PAIRED]), PAIRS)
        ],
        "has_errors": predictive.attrs["has_errors"],
        "predictive": pictures(plots, (5.4, 3.0)),
        "more": max(len(predictive.data_vars) - OUTPUTS, 0),
    }
