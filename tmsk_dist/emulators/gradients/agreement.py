"""Finds the inputs whose derivatives do not add up to the changes in the values."""

from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, listed
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.gradients.main_effects import MainEffects
from tmsk_dist.emulators.surface import Surface

LEAST_GAIN = 1.5  # the factor by which doubting one more input must lower the squared misfit
RUNS_PER_SUSPECT = 5
COMPARED, WEIGHTY = 100, 0.1  # runs; and an input's share of the squared gradients
SAME_SIGN, SAME_SIZE = 0.8, 2.0  # the least share of the steeper runs, and the greatest factor
ALL = -1


class Suspect(NamedTuple):
    input: int  # or `ALL`
    factor: float  # the values' change, over that which its derivatives give


def suspects(data: Data) -> list[Suspect]:
    """By forward selection. Strong interactions can look the same, so only a fit can confirm the suspicion."""
    assert data.slopes is not None
    rows = np.flatnonzero(data.observed)
    unit, y, slopes = data.unit_points(rows), data.y[rows], data.slopes[rows]
    effects, offsets = MainEffects.of(unit, slopes), unit - unit.mean(axis=0)
    # Each input's share of the change from the mean point. The trapezoid rule makes it exact for a quadratic.
    shares = effects.each(unit) + np.nan_to_num(slopes - effects.slopes(unit)) * offsets / 2
    shares = np.column_stack([shares - shares.mean(axis=0), (total := shares.sum(axis=1)) - total.mean()])
    is_unknown, (n, d) = np.isnan(slopes).all(axis=0), unit.shape
    columns, misfit = np.column_stack([np.ones(n), offsets[:, is_unknown]]), y - total
    found: list[int] = []
    while ALL not in found and columns.shape[1] + RUNS_PER_SUSPECT * (len(found) + 1) <= n:
        basis = np.linalg.qr(columns)[0]
        left, rest = (part - basis @ (basis.T @ part) for part in (misfit, shares))
        gains = (left @ rest) ** 2 / (np.einsum("ij,ij->j", rest, rest) + 1e-300)
        gains[np.r_[np.flatnonzero(~np.nan_to_num(slopes).any(axis=0)), found].astype(int)] = 0.0
        if left @ left - gains[:d].max() < LEAST_GAIN * (left @ left - gains[d]):  # one input may be most of the whole
            gains[d] = 0.0
        ratio = (left @ left) / max(left @ left - gains.max(), 1e-12 * n * y.var(), 1e-300)
        if ratio < max(LEAST_GAIN, (20 * d) ** (2 / n)):  # the latter is what the best of so many gains by chance
            break
        found.append(ALL if gains.argmax() == d else int(gains.argmax()))
        columns = np.column_stack([columns, shares[:, found[-1]]])
    factors = 1 + np.linalg.lstsq(columns, misfit)[0][columns.shape[1] - len(found) :]
    return [Suspect(*pair) for pair in zip(found, factors.tolist(), strict=True)]


def agree_with(surface: Surface, data: Data, inputs: list[int]) -> bool:
    """Whether these inputs' derivatives, or else the weightiest, have the sign and size of a surface that lacked them.

    Right derivatives can be of no help, as at a steep edge that the kernel cannot follow.
    """
    assert data.slopes is not None
    rows = np.flatnonzero(data.observed)[:COMPARED]
    given, fitted = np.nan_to_num(data.slopes[rows]), surface.gradient(data.unit_points(rows))
    weighty = [squares > WEIGHTY * squares.sum() for squares in ((given**2).sum(axis=0), (fitted**2).sum(axis=0))]
    agrees = []
    for j in inputs or np.flatnonzero(np.any(weighty, axis=0) & given.any(axis=0)).tolist():
        is_steep = (given[:, j] != 0) & (abs(fitted[:, j]) >= np.median(abs(fitted[given[:, j] != 0, j])))
        ratios = fitted[is_steep, j] / given[is_steep, j]
        agrees.append(np.mean(ratios > 0) >= SAME_SIGN and 1 / SAME_SIZE < np.median(ratios) < SAME_SIZE)
    return bool(agrees) and all(agrees)


def disagreement(names: tuple[str, ...], found: list[Suspect]) -> str:
    """Of those inputs' derivatives, or of all."""
    which, how = "The gradients", ""
    if found and ALL not in dict(found):
        which = f"The derivatives in {listed([names[suspect.input] for suspect in found])}"
    if len(found) == 1 and found[0].factor < 0:  # its size is too rough to tell a wrong unit from a wrong sign
        how = ", which change the other way"
    elif len(found) == 1 and abs(np.log(found[0].factor + 1e-300)) > np.log(LEAST_GAIN):
        how = f", which change about {found[0].factor:.2g} times as much as those say"
    return (
        f"{which} disagree with the values{how}, so they are not used; check their sign, their units and their order."
    )


def without(slopes: Floats, found: list[Suspect]) -> Floats:
    return np.where(np.isin(np.arange(slopes.shape[1]), [suspect.input for suspect in found]), np.nan, slopes)
