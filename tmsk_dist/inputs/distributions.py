"""An input's distribution, as a table of quantiles. So a store holds no code, and a draw costs the same for all."""

import hashlib
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, suggestion
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.kinds import LARGEST_WHOLE, MOST_CHOICES
from tmsk_dist.inputs.quantiles import CUT, SCORES

# A bounded distribution keeps a straight scale if its median is in the middle half of its range, and its middle 90%
# covers this much of it. Otherwise most of the range would hold no run.
FILLED = 0.3
MARGIN = 0.1  # of its middle 90%: how far an irregular distribution's bounds lie beyond its cuts
RESOLVED = 1e-3  # of its middle half: the coarsest step that rounding may leave there


class Distribution(NamedTuple):
    description: str
    quantiles: Floats | None = None  # at even normal scores, as shares of the range; None for a normal one
    is_scored: bool = False  # whether surfaces see the input's normal score, in place of its value
    # A discrete or irregular distribution has `cdf`. Its `quantiles`, if any, give only the scale that surfaces see.
    cdf: Floats | None = None  # rows of a place on the unit interval and the probability below it; straight between
    intervals: Floats | None = None  # where it has gaps: the first and last value of each stretch that can occur


class Marginal(NamedTuple):
    """One input's entries in the columns of a space."""

    lower: float
    upper: float
    log: bool = False
    distribution: Distribution | None = None  # None where it is even
    integer: bool = False
    choices: list[Any] | None = None


def is_distribution(given: Any) -> bool:
    return hasattr(given, "cdf") and (hasattr(given, "ppf") or hasattr(given, "icdf"))


def marginal_of(given: Any, lower: float = -np.inf, upper: float = np.inf, cut: float = CUT) -> Marginal:
    """From a SciPy distribution, or a dict of its name and arguments. Bounds truncate it."""
    from scipy import stats

    if not (lower <= upper and lower < np.inf and upper > -np.inf):
        raise InputError(f"the distribution has nothing between {lower:g} and {upper:g}; correct the bounds.")
    if isinstance(given, Mapping):
        arguments = dict(given)
        return _named(arguments.pop("name", None), arguments, lower, upper, cut)
    if not is_distribution(given):
        raise InputError(
            f"a distribution must be one of SciPy's, or a dict of its name and arguments; got {given!r:.80}."
        )
    family: Any = getattr(given, "dist", given)
    if type(getattr(stats, name := str(getattr(family, "name", "")), None)) is type(family) and name != "poisson_binom":
        listed = dict(zip(_parameters(family), getattr(given, "args", ()), strict=False))
        return _named(name, listed | getattr(given, "kwds", {}), lower, upper, cut)
    with _quietly():
        try:
            first = given.support()[0]
        except (TypeError, AttributeError):
            raise InputError(
                f"a distribution needs its arguments, as in Normal(mu=0, sigma=1); got {given!r:.80}."
            ) from None
        if np.ndim(first):
            raise InputError(
                "a distribution must be of one number, but this has arrays for its arguments; give one each."
            )
        if np.isnan(first):
            raise InputError("SciPy does not allow this distribution's arguments; change them.")
        # In SciPy's newer kind every distribution has a pmf, and a discrete one is known by its infinite density.
        is_new = hasattr(given, "icdf")
        if np.isinf(given.pdf(given.icdf([0.31, 0.53, 0.79]))).all() if is_new else hasattr(given, "pmf"):
            return _discrete(given, type(family).__name__, lower, upper, is_named=False)
        return _unnamed(given, type(family).__name__, lower, upper, cut)


def _unnamed(given: Any, kind: str, lower: float, upper: float, score: float) -> Marginal:
    from tmsk_dist.inputs.irregular import irregular, is_blurred

    cut = _Truncated(given, lower, upper)
    low, high, quantiles, is_scored = cut.tabulated()
    description, values = f"{kind} {_digest(low, high, quantiles)}", cut.values
    if not is_blurred(cut.cdf, values, low, high):
        low, high, quantiles, is_scored = (cut if score == CUT else _Truncated(given, lower, upper, score)).tabulated()
        return Marginal(low, high, False, Distribution(description, quantiles, is_scored))
    margin = MARGIN * (cut.middle[2] - cut.middle[0])
    low, high = max(cut.lower, min(low, values[0] - margin)), min(cut.upper, max(high, values[-1] + margin))
    scale, cdf, intervals = irregular(cut.cdf, cut.ppf, values, low, high)
    return Marginal(low, high, False, Distribution(description, scale, scale is not None, cdf, intervals))


def _discrete(given: Any, description: str, lower: float, upper: float, is_named: bool = True) -> Marginal:
    """Whole values if they are consecutive, and otherwise choices."""
    from tmsk_dist.inputs.discrete import listed_cdf, probabilities, whole_cdf

    values, chances = probabilities(given, lower, upper)
    if not is_named:
        description += f" {_digest(values, chances)}"
    low, high, are_whole = float(values[0]), float(values[-1]), bool((values % 1 == 0).all())
    if are_whole and high - low == len(values) - 1:
        cdf, is_log = whole_cdf(values, chances)
        return Marginal(low, high, is_log, Distribution(description, cdf=cdf) if low < high else None, True)
    if len(values) > MOST_CHOICES:
        raise InputError(
            f"a discrete distribution takes consecutive whole values, or up to {MOST_CHOICES:,} others; got "
            f"{len(values):,}; give it as scipy.stats.rv_histogram."
        )
    choices = [int(value) if are_whole and abs(value) < LARGEST_WHOLE else value for value in values.tolist()]
    return Marginal(low, high, False, Distribution(description, cdf=listed_cdf(chances)), False, choices)


def _listed(arguments: dict[str, Any], lower: float, upper: float) -> Marginal:
    from scipy import stats

    try:
        given = stats.rv_discrete(values=tuple(np.array(column, float) for column in arguments["values"]))
        if len(arguments) == 1 and np.isfinite(given.xk).all():
            return marginal_of(given, lower, upper)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        pass
    raise InputError(
        "rv_discrete takes values = [[distinct numbers], [their probabilities, which sum to 1]]; "
        f"got {arguments!r:.200}."
    )


def _digest(*parts: Any) -> str:
    return hashlib.sha256(np.hstack(parts).astype("<f4").tobytes()).hexdigest()[:8]


def _parameters(family: Any) -> list[str]:
    return [*(family.shapes or "").replace(",", " ").split(), "loc", *["scale"] * hasattr(family, "pdf")]


def _named(name: Any, arguments: dict[str, Any], lower: float, upper: float, cut: float) -> Marginal:
    from scipy import stats

    if name == "rv_discrete":
        return _listed(arguments, lower, upper)
    families = stats.rv_continuous | stats.rv_discrete
    if not isinstance(family := getattr(stats, str(name), None), families):
        known = [key for key, member in vars(stats).items() if isinstance(member, families)]
        raise InputError(f"a distribution's name must be one of SciPy's; got {name!r}; {suggestion(name, known)}")
    keys, is_discrete = _parameters(family), isinstance(family, stats.rv_discrete)
    values = {"loc": 0.0} | ({} if is_discrete else {"scale": 1.0}) | arguments
    if set(values) != set(keys) or not all(map(_is_number, values.values())):
        raise InputError(f"{name} takes one number each for {', '.join(keys)}, as in SciPy; got {arguments!r:.200}.")
    values = {key: float(value) for key, value in values.items()}
    shapes, loc, scale = [values[key] for key in keys[: keys.index("loc")]], values["loc"], values.get("scale", 1.0)
    shown = [f"{key}={values[key]:.12g}" for key in keys if (key, values[key]) not in (("loc", 0), ("scale", 1))]
    description, is_whole = f"{name}({', '.join(shown)})", (lower, upper) == (-np.inf, np.inf)
    within = "" if is_whole else f" within [{lower:.12g}, {upper:.12g}]"
    if not (0 < scale < np.inf and np.isfinite(loc)) or np.isnan(family.support(*shapes)[0]):
        remedy = "see its documentation" if 0 < scale < np.inf else "a scale must be above 0"
        raise InputError(f"SciPy does not allow the arguments of {description}; {remedy}.")
    if name == "randint" and loc % 1 == 0:
        first, last = max(shapes[0] + loc, np.ceil(lower)), min(shapes[1] + loc - 1, np.floor(upper))
        return Marginal(first, last, integer=True)
    if is_discrete:
        return _named_discrete(name, (*shapes, loc), description + within, lower, upper)
    if name == "uniform":
        return Marginal(max(loc, lower), min(loc + scale, upper))
    if name in ("loguniform", "reciprocal") and not loc:
        return Marginal(max(scale * shapes[0], lower), min(scale * shapes[1], upper), True)
    low, high, quantiles, is_scored = _standard(name, tuple(shapes), (lower - loc) / scale, (upper - loc) / scale, cut)
    low, high = max(loc + scale * low, lower), min(loc + scale * high, upper)
    if is_whole and (name == "norm" or (name == "lognorm" and not loc)):
        return Marginal(low, high, name == "lognorm", Distribution(description))
    return Marginal(low, high, False, Distribution(description + within, quantiles, is_scored))


def _is_number(value: Any) -> bool:
    size: Any = abs(value) if isinstance(value, Real) else np.nan
    return bool(size < 2**1000 or size == np.inf)


@lru_cache(maxsize=256)
def _named_discrete(name: str, arguments: tuple[float, ...], description: str, lower: float, upper: float) -> Marginal:
    from scipy import stats

    with _quietly():
        return _discrete(getattr(stats, name)(*arguments), description, lower, upper)


@lru_cache(maxsize=256)  # thousands of inputs often differ in their location and scale alone
def _standard(
    name: str, shapes: tuple[float, ...], lower: float, upper: float, cut: float
) -> tuple[float, float, Floats, bool]:
    from scipy import stats

    with _quietly():
        return _Truncated(getattr(stats, name)(*shapes), lower, upper, cut).tabulated()


@contextmanager
def _quietly() -> Iterator[None]:
    """Silences SciPy's warnings, since its values are checked."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


class _Truncated:
    """A continuous distribution of either of SciPy's kinds, between two bounds."""

    def __init__(self, given: Any, lower: float, upper: float, cut: float = CUT) -> None:
        from scipy import special

        self._cdf, (first, last) = given.cdf, given.support()
        names = ("ppf", "isf", "sf") if hasattr(given, "ppf") else ("icdf", "iccdf", "ccdf")
        self._ppf, isf, sf = (getattr(given, name) for name in names)
        self.lower, self.upper = lower, upper = max(lower, float(first)), min(upper, float(last))
        self._below, above = float(self._cdf(lower)), float(sf(upper))
        self._mass = float(self._cdf(upper)) - self._below if self._below < 0.5 else float(sf(lower)) - above
        if not self._mass > 0:
            raise InputError(f"the distribution has nothing between {lower:g} and {upper:g}; widen the bounds.")
        scores = SCORES * (cut / CUT)
        left, right = self._below + self._mass * special.ndtr(scores), above + self._mass * special.ndtr(-scores)
        values = np.r_[self._ppf(left[left < 0.5]), isf(right[left >= 0.5])]  # each from the end that keeps its digits
        self.values = values = np.maximum.accumulate(np.clip(values, lower, upper))  # at those scores
        if not (np.isfinite(values[-1] - values[0]) and values[0] < values[-1]):
            raise InputError("SciPy gives no finite range for this distribution's quantiles; change its arguments.")
        self.middle = np.interp(special.ndtri([0.05, 0.5, 0.95]), scores, values)
        first, last = np.interp(special.ndtri([0.25, 0.75]), scores, values)
        if 0 < RESOLVED * (last - first) < np.spacing(self.middle[1] - values[0]) and lower == -np.inf:
            raise InputError(
                f"the distribution's tail reaches {values[0]:.3g}, and beside that, rounding would lose its middle; "
                "truncate it."
            )

    def cdf(self, x: Floats) -> Floats:
        return (self._cdf(x) - self._below) / self._mass

    def ppf(self, level: Floats) -> Floats:
        return self._ppf(self._below + self._mass * level)

    def tabulated(self) -> tuple[float, float, Floats, bool]:
        """Its bounds, its quantiles as shares of that range, and whether it needs normal scores."""
        (low, median, high), lower, upper, width = self.middle, self.lower, self.upper, self.upper - self.lower
        fills = np.isfinite(width) and high - low >= FILLED * width and abs(median - (lower + upper) / 2) <= width / 4
        lower, upper = (lower, upper) if fills else (float(self.values[0]), float(self.values[-1]))
        return lower, upper, (self.values - lower) / (upper - lower), not fills
