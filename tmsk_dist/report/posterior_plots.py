"""A calibration's pictures: priors and posteriors, pairs of inputs, and the data over the predictive band."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy import stats

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.inputs.space import Space
from tmsk_dist.report.field_plots import RESIDUALS, plot_map
from tmsk_dist.report.stored_results import Bounds
from tmsk_dist.report.style import ACCENT, GREY, LIGHT, MAIN, axes, label
from tmsk_dist.report.ticks import mark, mark_categories, title_of, with_plain_times

BINS, MOST_BARS, MOST_DOTS = 40, 12, 600
REACH = 12  # of the posterior's standard deviations, on each side: the most of the prior that is shown
VISIBLE = 0.2  # the least correlation of a pair that is worth a picture
BAND = [0.05, 0.5, 0.95]


def plot_marginal(space: Space, j: int, posterior: Floats, prior: Floats, ax: Axes) -> None:
    ax = axes(ax, "", label(space.names[j]))
    if space.levels[j] <= MOST_BARS or space.names[j] in space.choices:
        values = np.unique(np.r_[prior, posterior])
        shares = np.array([(draws[:, None] == values).mean(axis=0) for draws in (prior, posterior)])
        shown = np.sort(np.argsort(-shares[1], kind="stable")[:MOST_BARS])
        for share, shift, colour, name in zip(shares, (-0.2, 0.2), (LIGHT, MAIN), ("prior", "posterior"), strict=True):
            ax.bar(np.arange(len(shown)) + shift, share[shown], 0.4, color=colour, label=name)
        texts = zip(space.labels(values[shown], np.full(len(shown), j)), values[shown], strict=True)
        mark_categories(ax.xaxis, [text or f"{value:.12g}" for text, value in texts])
        return
    reach = REACH * (posterior.std() or prior.std())
    ends = np.clip(np.quantile(prior, [0.002, 0.998]), posterior.mean() - reach, posterior.mean() + reach)
    edges = np.linspace(min(ends[0], posterior.min()), max(ends[1], posterior.max()), BINS + 1)
    if space.integer[j]:  # each bin holds as many whole values
        step = max(np.ceil(edges[1] - edges[0]), 1.0)
        edges = np.arange(np.floor(edges[0]) - 0.5, np.floor(edges[-1]) + step, step)
    ax.stairs(np.histogram(posterior, edges)[0] / len(posterior), edges, fill=True, color=MAIN, label="posterior")
    chances = np.interp(edges, np.sort(prior), np.linspace(0, 1, len(prior)))
    ax.stairs(np.diff(chances), edges, baseline=None, color=ACCENT, label="prior")
    ax.set_yticks([])
    if space.integer[j]:
        mark(ax.xaxis, edges[[0, -1]] + [0.5, -0.5])


def strongest_pairs(x: Floats, inputs: Ints, count: int) -> list[tuple[int, int, float]]:
    """By the rank correlation of these inputs' draws."""
    if len(inputs := inputs[np.ptp(x[:, inputs], axis=0) > 0]) < 2:
        return []
    first, second = np.triu_indices(len(inputs), 1)
    values = np.corrcoef(stats.rankdata(x[:, inputs], axis=0).T)[first, second]
    order = np.argsort(-abs(values), kind="stable")[:count]
    return [(inputs[first[k]], inputs[second[k]], values[k]) for k in order if abs(values[k]) >= VISIBLE]


def plot_pair(space: Space, x: Floats, first: int, second: int, correlation: float, ax: Axes) -> None:
    ax = axes(ax, f"Rank correlation {correlation:.2f}", label(space.names[first]), label(space.names[second]))
    ax.plot(*x[:: 1 + len(x) // MOST_DOTS, [first, second]].T, ".", color=MAIN, markersize=3, alpha=0.5)
    for j, axis in ((first, ax.xaxis), (second, ax.yaxis)):
        if space.names[j] in space.choices:
            values = np.unique(x[:, j])
            mark_categories(axis, space.labels(values, np.full(len(values), j)), values)
        else:
            mark(axis, x[:, j])


def plot_predictive(replicated: xr.DataArray, observed: xr.DataArray | None, bounds: Bounds, ax: Axes) -> None:
    name, along = label(replicated.name), replicated.dims[2:]
    if observed is not None:  # a measurement's error may take it past the simulator's bounds
        bounds = (
            -np.inf if observed.min() < bounds[0] else bounds[0],
            np.inf if observed.max() > bounds[1] else bounds[1],
        )
    if len(along) > 1:
        mean, spread = replicated.mean(replicated.dims[:2]), replicated.std(replicated.dims[:2])
        if observed is None:
            plot_map(mean, f"Mean of {replicated.name}", ax)
        else:
            plot_map((observed - mean) / spread.where(spread > 0), f"Residuals of {replicated.name}", ax, **RESIDUALS)
        return
    if not along:
        axes(ax, "", name).hist(replicated.values.ravel().clip(*bounds), BINS, color=LIGHT, label="predicted")
        ax.set_yticks([])
        if observed is not None:
            ax.axvline(observed.item(), color=ACCENT, label="observed")
    else:
        band = replicated.quantile(BAND, replicated.dims[:2]).values.clip(*bounds)
        along_it = with_plain_times(xr.Dataset(coords={along[0]: replicated.indexes[along[0]]}))[along[0]]
        ax, places = axes(ax, "", title_of(along_it), name), along_it.values
        order = np.argsort(places)
        ax.fill_between(places[order], band[0, order], band[2, order], color=LIGHT, linewidth=0, label="90% band")
        mark(ax.xaxis, places)
        ax.plot(places[order], band[1, order], color=GREY, linewidth=0.8, label="median")
        if observed is not None:
            ax.plot(places, observed, ".", color=ACCENT, markersize=2 if len(places) > 100 else 6, label="observed")
    ax.legend(frameon=False)
