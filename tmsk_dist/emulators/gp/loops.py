"""The Gaussian and Matérn 3/2 correlations in one pass of vector instructions.

NumPy takes a dozen passes for them, and without AVX-512 its exponential takes one value at a time.
"""

import math

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.compiled import compiled, compiled_in_any_order, compiled_with_fused_products

SAME_PLACE = 1e-13  # what rounding can leave between the `places` of equal points
LARGEST_EXPONENT = 30.0  # of a correlation's growth; before a larger one, it was next to nothing
LEAST_EXPONENT = -300.0  # a product of two smaller correlations would be subnormal, and slow
_LOG_2 = math.log(2)
# Of expm1(x) / x, to the last digit within half of log 2. Its even and odd terms are summed side by side.
_SERIES = tuple((1 / math.factorial(k - 1), 1 / math.factorial(k)) for k in range(14, 0, -2))
_EXPONENT_BITS = 2.0**52 + 1023  # a whole number plus this ends in the exponent field of that power of 2


@compiled_with_fused_products
def _exponential(x: float) -> tuple[float, float]:
    """A power of 2, and the share by which exp(x) exceeds it."""
    x = LEAST_EXPONENT if x < LEAST_EXPONENT else x
    power = np.rint(x * (1 / _LOG_2))
    rest, even, odd = x - power * _LOG_2, 0.0, 0.0
    for of_even, of_odd in _SERIES:
        even, odd = even * (rest * rest) + of_even, odd * (rest * rest) + of_odd
    bits = np.int64(np.float64(power + _EXPONENT_BITS).view(np.int64) << 52)
    return float(bits.view(np.float64)), (even + odd * rest) * rest


@compiled_with_fused_products
def _exp(x: float) -> float:
    scale, excess = _exponential(x)
    return scale + scale * excess


@compiled_with_fused_products
def _expm1(x: float) -> float:
    scale, excess = _exponential(x)
    return (scale - 1) + scale * excess


@compiled
def fill_exponentials(squares: Floats, gaussian: Floats, decay: Floats) -> None:
    """The Gaussian correlation, and the Matérn's exponential factor."""
    for i in range(len(squares)):
        gaussian[i], decay[i] = _exp(-0.5 * squares[i]), _exp(-math.sqrt(3 * squares[i]))


@compiled
def fill_mixture(inner: Floats, left: Floats, right: Floats, here: Floats, there: Floats, shares: Floats) -> None:
    """The `shares` of the Gaussian, the Matérn and a white term, in place of the points' `inner` products.

    `left` and `right` are their squared norms, and `here` and `there` their places.
    """
    gaussian, matern, white = shares[0], shares[1], shares[2]
    for i in range(len(left)):
        row, norm, place = inner[i], left[i], here[i]
        for j in range(len(right)):
            square = norm - 2 * row[j] + right[j]
            square = 0.0 if square < 0 else square
            distance = math.sqrt(3 * square)
            smooth = gaussian * _exp(-0.5 * square) + matern * (1 + distance) * _exp(-distance)
            row[j] = smooth + (white if abs(place - there[j]) <= SAME_PLACE else 0.0)


@compiled_in_any_order
def add_changes(
    squares: Floats, gaussian: Floats, decay: Floats, own: Floats, across: Floats, weights: Floats, out: Floats
) -> None:
    """What sums of the two correlations, each with a row of `weights`, gain as squares grow by `own` + `across`."""
    for i in range(len(out)):
        total, shift = 0.0, own[i]
        for j in range(squares.shape[1]):
            growth = shift + across[i, j]
            square = squares[i, j] + growth
            square = 0.0 if square < 0 else square
            near, far = math.sqrt(3 * squares[i, j]), math.sqrt(3 * square)
            gap = 3 * growth / (far + near + 1e-300)
            # A leap towards a point is no small change, so there the new value is taken and the old one subtracted.
            is_leap = (growth < -2 * LARGEST_EXPONENT) | (gap < -LARGEST_EXPONENT)
            first, second = _expm1(-0.5 * (square if is_leap else growth)), _expm1(-far if is_leap else -gap)
            smooth, rough = gaussian[i, j], decay[i, j]
            smooth = 1 + first - smooth if is_leap else smooth * first
            rough = (1 + far) * (1 + second) - (1 + near) * rough if is_leap else rough * ((1 + far) * second + gap)
            total += weights[0, j] * smooth + weights[1, j] * rough
        out[i] += total
