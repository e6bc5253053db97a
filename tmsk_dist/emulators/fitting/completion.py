"""Fills the gaps in curves, so that the values which exist can be used."""

import numpy as np

from tmsk_dist.checks import Floats, Ints, Mask

LONGEST_BRIDGE = 2  # values: a gap inside a curve that is no longer is interpolated
RANK = 24  # of the summary of a curve's other values that a missing one is regressed on
RIDGES = 10.0 ** np.arange(-12.0, 2.0)  # relative to the summary's largest variance
# A run that stops at a threshold is unlike any that goes on, and each filled value is a regressor of the next, so free
# extrapolation grows exponentially. A summary counts only out to this many times the range of those that are complete.
FARTHEST = 2.0


def completed(curves: Floats) -> tuple[Floats, Floats]:
    """The curves with no NaN, and for each column the variance that filling it adds to an average curve.

    Columns are filled from the fullest to the emptiest. Each one's step from the nearest that is full is found by ridge
    regression on those before it, as in the normal model for monotone missing data (Anderson, 1957).
    """
    variance = np.zeros(curves.shape[1])
    if not np.isnan(curves).any():
        return curves, variance
    curves = np.array([_bridged(curve) for curve in curves])
    patterns, which = np.unique(np.isnan(curves), axis=1, return_inverse=True)
    summary, is_empty = np.empty((len(curves), 0)), np.isnan(curves).all(axis=0)
    is_full = np.zeros(curves.shape[1], bool)
    for k in np.argsort(patterns.sum(axis=0), kind="stable"):
        columns, is_gap = np.flatnonzero(which == k), patterns[:, k]
        if is_gap.all():
            continue
        if is_gap.any():
            start = curves[:, _nearest(is_full, columns)] if is_full.any() else np.zeros((len(curves), 1))
            steps, error = _regressed(summary[~is_gap], (curves[:, columns] - start)[~is_gap], summary[is_gap])
            curves[np.ix_(is_gap, columns)], variance[columns] = start[is_gap] + steps, error * is_gap.mean()
        is_full[columns] = True
        joined = np.column_stack([summary, curves[:, columns] - curves[:, columns].mean(axis=0)])
        vectors, values, _ = np.linalg.svd(joined, full_matrices=False)
        summary = (vectors * values)[:, :RANK]
    if is_empty.any():  # no run says anything of these, so they are as unsure as the curves' values differ
        known = np.flatnonzero(~is_empty)
        variance[is_empty] = curves[:, known].var()
        curves[:, is_empty] = [np.interp(np.flatnonzero(is_empty), known, curve[known]) for curve in curves]
    return curves, variance


def _nearest(is_full: Mask, columns: Ints) -> Ints:
    full = np.flatnonzero(is_full)
    return full[np.searchsorted((full[1:] + full[:-1]) / 2, columns)]


def _bridged(curve: Floats) -> Floats:
    known = np.flatnonzero(~np.isnan(curve))
    gaps = np.flatnonzero(np.isnan(curve[: known[-1]]))
    gaps = gaps[gaps > known[0]]
    short = gaps[np.diff(known)[np.searchsorted(known, gaps) - 1] <= LONGEST_BRIDGE + 1]
    bridged = curve.copy()
    bridged[short] = np.interp(short, known, curve[known])
    return bridged


def _regressed(features: Floats, targets: Floats, new: Floats) -> tuple[Floats, Floats]:
    """The predictions at `new`, and each target's leave-one-out squared error, under the ridge where that is least."""
    centre, level = features.mean(axis=0), targets.mean(axis=0)
    if len(features) < 3 or not (features - centre).any():
        return np.tile(level, (len(new), 1)), targets.var(axis=0) if len(targets) > 1 else level**2
    vectors, values, directions = np.linalg.svd(features - centre, full_matrices=False)
    projected, relative = vectors.T @ (targets - level), values / values[0]

    def error(ridge: float) -> Floats:
        shrunk = vectors * (relative**2 / (relative**2 + ridge))
        kept = np.maximum(1 - 1 / len(features) - (shrunk * vectors).sum(axis=1), 1e-12)
        return np.mean(((targets - level - shrunk @ projected) / kept[:, None]) ** 2, axis=0)

    ridge = min(RIDGES, key=lambda ridge: error(ridge).sum())
    seen = vectors * values
    scores = np.clip((new - centre) @ directions.T, FARTHEST * seen.min(axis=0), FARTHEST * seen.max(axis=0))
    return level + scores * (relative / (relative**2 + ridge) / values[0]) @ projected, error(ridge)
