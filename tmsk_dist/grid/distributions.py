"""An input's distribution, as a table of quantiles. So a store holds no code, and a draw costs the same for all."""

import hashlib
import warnings
from collections.abc import Callable, Mapping
from functools import lru_cache
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, suggestion
from tmsk_dist.errors import InputError
from tmsk_dist.grid.quantiles import SCORES

# A bounded distribution keeps a straight scale if its median is in the middle half of its range, and its middle 90%
# covers this much of it. Otherwise most of the range would hold no run.
FILLED = 0.3


class Distribution(NamedTuple):
    description: str
    quantiles: Floats | None = None  # at `SCORES`, as shares of the range; None for a normal one on the input's scale
    is_scored: bool = False  # whether surfaces see the input's normal score, in place of its value


class Marginal(NamedTuple):
    """One input's entries in the columns of a space."""

    lower: float
    upper: float
    log: bool = False
    distribution: Distribution | None = None  # None where it is even


def is_distribution(given: Any) -> bool:
    return hasattr(given, "cdf") and (hasattr(given, "ppf") or hasattr(given, "icdf"))


def marginal_of(given: Any, lower: float = -np.inf, upper: float = np.inf) -> Marginal:
    """From a SciPy distribution, or a dict of its name and arguments. Bounds truncate it."""
    from scipy import stats

    if isinstance(given, Mapping):
        arguments = dict(given)
        return _named(arguments.pop("name", None), arguments, lower, upper)
    family: Any = getattr(given, "dist", given)
    is_new = hasattr(given, "icdf")  # as scipy.stats.Normal is
    if isinstance(family, stats.rv_discrete) or (is_new and hasattr(given, "pmf") and given.pmf(given.median()) > 0):
        raise InputError("a distribution must be continuous, but this is discrete; give a range or a list of values.")
    if isinstance(family, stats.rv_continuous) and type(getattr(stats, name := family.name, None)) is type(family):
        listed = dict(zip(_parameters(family), getattr(given, "args", ()), strict=False))
        return _named(name, listed | getattr(given, "kwds", {}), lower, upper)
    calls = (given.ppf, given.isf, given.sf) if hasattr(given, "ppf") else (given.icdf, given.iccdf, given.ccdf)
    low, high, quantiles, is_scored = _tabulate(given.cdf, *calls, given.support(), lower, upper)
    digest = hashlib.sha256(np.r_[low, high, quantiles].astype("<f4").tobytes()).hexdigest()[:8]
    return Marginal(low, high, False, Distribution(f"{type(family).__name__} {digest}", quantiles, is_scored))


def _parameters(family: Any) -> list[str]:
    return [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]


def _named(name: Any, arguments: dict[str, Any], lower: float, upper: float) -> Marginal:
    from scipy import stats

    if not isinstance(family := getattr(stats, str(name), None), stats.rv_continuous):
        known = [key for key, own in vars(stats).items() if isinstance(own, stats.rv_continuous)]
        raise InputError(f"a distribution's name must be a continuous one of SciPy's; got {name!r}; "
                         f"{suggestion(name, known)}")  # fmt: skip
    keys = _parameters(family)
    values = {"loc": 0.0, "scale": 1.0} | arguments
    if set(values) != set(keys) or not all(isinstance(own, Real) and own == own for own in values.values()):
        raise InputError(f"{name} takes one number each for {', '.join(keys)}, as in SciPy; got {arguments}.")
    *shapes, loc, scale = (float(values[key]) for key in keys)
    shown = [f"{key}={values[key]:.12g}" for key in keys if (key, values[key]) not in (("loc", 0), ("scale", 1))]
    description, is_whole = f"{name}({', '.join(shown)})", (lower, upper) == (-np.inf, np.inf)
    if not (0 < scale < np.inf and np.isfinite(loc)) or np.isnan(family.support(*shapes)[0]):
        raise InputError(f"SciPy does not allow the arguments of {description}; a scale must be above 0.")
    if name == "uniform":
        return Marginal(max(loc, lower), min(loc + scale, upper))
    if name in ("loguniform", "reciprocal") and not loc:
        return Marginal(max(scale * shapes[0], lower), min(scale * shapes[1], upper), True)
    low, high, quantiles, is_scored = _standard(name, tuple(shapes), (lower - loc) / scale, (upper - loc) / scale)
    low, high = max(loc + scale * low, lower), min(loc + scale * high, upper)
    if is_whole and (name == "norm" or (name == "lognorm" and not loc)):
        return Marginal(low, high, name == "lognorm", Distribution(description))
    description += "" if is_whole else f" within [{lower:.12g}, {upper:.12g}]"
    return Marginal(low, high, False, Distribution(description, quantiles, is_scored))


@lru_cache(maxsize=256)  # thousands of inputs often differ in their location and scale alone
def _standard(name: str, shapes: tuple[float, ...], lower: float, upper: float) -> tuple[float, float, Floats, bool]:
    from scipy import stats

    own = getattr(stats, name)(*shapes)
    return _tabulate(own.cdf, own.ppf, own.isf, own.sf, own.support(), lower, upper)


def _tabulate(
    cdf: Callable[..., Any],
    ppf: Callable[..., Any],
    isf: Callable[..., Any],
    sf: Callable[..., Any],
    support: tuple[Any, Any],
    lower: float,
    upper: float,
) -> tuple[float, float, Floats, bool]:
    """Its bounds, its quantiles as shares of that range, and whether it needs normal scores."""
    from scipy import special

    if np.ndim(support[0]):
        raise InputError("a distribution must be of one number, but this has arrays for its arguments; give one each.")
    lower, upper = max(lower, float(support[0])), min(upper, float(support[1]))
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # what went wrong shows in the values
        below, above = float(cdf(lower)), float(sf(upper))
        mass = float(cdf(upper)) - below if below < 0.5 else float(sf(lower)) - above
        if not mass > 0:
            raise InputError(f"the distribution has nothing between {lower:g} and {upper:g}; widen the bounds.")
        left, right = below + mass * special.ndtr(SCORES), above + mass * special.ndtr(-SCORES)
        values = np.r_[ppf(left[left < 0.5]), isf(right[left >= 0.5])]  # each from the end that keeps its digits
    values = np.maximum.accumulate(np.clip(values, lower, upper))
    if not (np.isfinite(values).all() and values[0] < values[-1]):
        raise InputError("SciPy gives no finite range for this distribution's quantiles; change its arguments.")
    low, median, high = np.interp(special.ndtri([0.05, 0.5, 0.95]), SCORES, values)
    width = upper - lower
    fills = np.isfinite(width) and high - low >= FILLED * width and abs(median - (lower + upper) / 2) <= width / 4
    lower, upper = (lower, upper) if fills else (float(values[0]), float(values[-1]))
    return lower, upper, (values - lower) / (upper - lower), not fills
