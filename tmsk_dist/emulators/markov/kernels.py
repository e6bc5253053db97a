"""Tensor Markov kernels on the unit cube.

In one input such a kernel is p(min(s, t)) q(max(s, t)). Seen from the centre c it is always

    k(c, c) * envelope(s) * envelope(t) * (1 + min(clock(s), clock(t)) if s and t are on the same side)

with envelope(s) = k(s, c) / k(c, c), and a clock that starts from 0 at the centre and rises both ways. All the
numerics use this form: it has no cancellation when the kernel is nearly flat, and products stay in logarithms.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from tmsk_dist.checks import Floats, Ints, as_floats
from tmsk_dist.emulators.markov.covariance import Warped, excess_covariance
from tmsk_dist.emulators.markov.loops.warps import anchored_clock, laplace_warp
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.labels import warn_of_labels
from tmsk_dist.public import public

NEAR_ZERO = 1e-60  # stands in for p or q where they vanish on a bound, which keeps the clock finite
Inputs = Ints | slice


class Kernel(ABC):
    """A product over inputs of one-dimensional Markov kernels, times `variance`."""

    parameters: ClassVar[tuple[str, ...]] = ()

    def __init__(self, variance: float = 1.0) -> None:
        checked = _positive(variance, "variance")
        if checked.ndim:
            raise InputError(f"A kernel's variance must be a single number; got shape {checked.shape}.")
        self.variance = float(checked)

    def __call__(self, a: ArrayLike, b: ArrayLike | None = None) -> Floats:
        """The dense covariance matrix between two sets of points of the unit cube.

        Parameters
        ----------
        a : array_like
            Of shape (points, inputs).
        b : array_like, optional
            By default `a`.

        Returns
        -------
        numpy.ndarray
            Of shape (points of `a`, points of `b`).

        Raises
        ------
        InputError
            If a point is outside the unit cube; `Space.to_unit` takes it there.

        Examples
        --------
        >>> tmsk.BrownianMotion()([[0.25], [0.5]]).round(6).tolist()
        [[0.25, 0.25], [0.25, 0.5]]
        """
        left = _unit_rows(a)
        right = left if b is None else _unit_rows(b)
        if left.shape[1] != right.shape[1]:
            raise InputError(f"Both sets need the same inputs; got shapes {left.shape} and {right.shape}.")
        self.check_inputs(left.shape[1])
        rows, columns = self.warp(left), self.warp(right)
        return excess_covariance(rows, columns) + np.exp(rows.log_scale[:, None] + columns.log_scale)

    def __repr__(self) -> str:
        shown = {name: getattr(self, name) for name in self.parameters}
        parts = [f"{k}=<{v.size:,} values>" if v.ndim else f"{k}={v:.6g}" for k, v in shown.items()]
        return f"{type(self).__name__}({', '.join([*parts, f'variance={self.variance:.6g}'])})"

    def check_inputs(self, d: int) -> None:
        for name in self.parameters:
            if (value := getattr(self, name)).ndim and len(value) != d:
                raise InputError(f"{name} must be one number, or one for each of {d} inputs; got {len(value)}.")

    def log_centre_variance(self, d: int) -> float:
        centre = self.log_centre()
        return float(np.log(self.variance) + (np.sum(centre) if np.ndim(centre) else d * centre))

    def warp(self, unit: Floats) -> Warped:
        clock, log_envelope = self.clock_and_envelope(unit, slice(None))
        total = np.zeros(len(unit)) if log_envelope is None else log_envelope.sum(axis=1)
        return Warped(np.ascontiguousarray(clock), total, self.log_centre_variance(unit.shape[1]))

    def log_centre(self) -> Floats | float:
        """log k(c, c) of each input."""
        return 0.0

    @abstractmethod
    def clock_and_envelope(self, unit: Floats, inputs: Inputs) -> tuple[Floats, Floats | None]:
        """The clock (negative left of the centre) and the log of the envelope (None where that is 0).

        `inputs` says which input each entry of the last axis of `unit` belongs to.
        """


@public
class Laplace(Kernel):
    """The kernel `exp(-theta |s - t|)` in each input.

    Parameters
    ----------
    theta : float or array_like
        Positive, and at most 600. One number, or one for each input.
    variance : float
        Multiplies the product over the inputs.

    Examples
    --------
    >>> tmsk.Laplace(theta=2.0)([[0.25]], [[0.75]]).round(4).item()
    0.3679
    """

    parameters = ("theta",)

    def __init__(self, theta: ArrayLike = 1.0, variance: float = 1.0) -> None:
        super().__init__(variance)
        self.theta = _positive(theta, "theta")
        if self.theta.max() > 600:
            raise InputError(f"theta must be at most 600, on the unit cube; got {self.theta.max():g}.")

    def clock_and_envelope(self, unit: Floats, inputs: Inputs) -> tuple[Floats, Floats]:
        offset = unit - 0.5
        decay = abs(offset) * -_pick(self.theta, inputs)
        return np.copysign(np.expm1(-2 * decay), offset), decay

    def warp(self, unit: Floats) -> Warped:
        d = unit.shape[1]
        return Warped(*laplace_warp(np.ascontiguousarray(unit), np.full(d, self.theta)), self.log_centre_variance(d))


@public
class AnchoredBrownian(Kernel):
    """The kernel of 1 plus Brownian motion that runs both ways from the centre, in each input.

    It is `1 + gamma min(|s - ½|, |t - ½|)` on the same side of ½, and 1 otherwise.

    Parameters
    ----------
    gamma : float or array_like
        The motion's rate, which is positive. One number, or one for each input.
    variance : float
        Multiplies the product over the inputs.

    Examples
    --------
    >>> tmsk.AnchoredBrownian(gamma=2.0)([[0.75]], [[1.0]]).round(4).item()
    1.5
    """

    parameters = ("gamma",)

    def __init__(self, gamma: ArrayLike = 1.0, variance: float = 1.0) -> None:
        super().__init__(variance)
        self.gamma = _positive(gamma, "gamma")

    def clock_and_envelope(self, unit: Floats, inputs: Inputs) -> tuple[Floats, None]:
        return (unit - 0.5) * _pick(self.gamma, inputs), None

    def warp(self, unit: Floats) -> Warped:
        m, d = unit.shape
        clock = anchored_clock(np.ascontiguousarray(unit), np.full(d, self.gamma))
        return Warped(clock, np.zeros(m), self.log_centre_variance(d))


@public
class BrownianField(Kernel):
    """The kernel `theta0 + theta1 min(s, t)` in each input.

    Parameters
    ----------
    theta0 : float or array_like
        At least 0. One number, or one for each input.
    theta1 : float or array_like
        Positive. One number, or one for each input.
    variance : float
        Multiplies the product over the inputs.

    Examples
    --------
    >>> tmsk.BrownianField(1.0, 2.0)([[0.25]], [[0.75]]).round(4).item()
    1.5
    """

    parameters: ClassVar[tuple[str, ...]] = ("theta0", "theta1")

    def __init__(self, theta0: ArrayLike = 1.0, theta1: ArrayLike = 1.0, variance: float = 1.0) -> None:
        super().__init__(variance)
        self.theta0 = _positive(theta0, "theta0", or_zero=True)
        self.theta1 = _positive(theta1, "theta1")

    def log_centre(self) -> Floats:
        return np.log(self.theta0 + self.theta1 / 2)

    def clock_and_envelope(self, unit: Floats, inputs: Inputs) -> tuple[Floats, Floats]:
        start = _pick(self.theta0, inputs) / _pick(self.theta1, inputs)
        lesser = np.maximum(start + np.minimum(unit, 0.5), NEAR_ZERO)
        clock = (unit - 0.5) / lesser
        return clock, -np.log1p(np.maximum(-clock, 0.0))


@public
class BrownianMotion(BrownianField):
    """The kernel `min(s, t)` in each input.

    Its variance at the centre is 2⁻ᵈ, so beyond some hundreds of inputs it leaves floating point and is refused.

    Parameters
    ----------
    variance : float
        Multiplies the product over the inputs.

    Examples
    --------
    >>> tmsk.BrownianMotion()([[0.25]], [[0.75]]).round(4).item()
    0.25
    """

    parameters = ()

    def __init__(self, variance: float = 1.0) -> None:
        super().__init__(0.0, 1.0, variance)


@public
class BrownianBridge(Kernel):
    """The kernel `min(s, t) (1 - max(s, t))` in each input.

    Its variance at the centre is 4⁻ᵈ, so beyond some hundreds of inputs it leaves floating point and is refused.

    Parameters
    ----------
    variance : float
        Multiplies the product over the inputs.

    Examples
    --------
    >>> tmsk.BrownianBridge()([[0.25]], [[0.75]]).round(4).item()
    0.0625
    """

    def log_centre(self) -> float:
        return float(np.log(0.25))

    def clock_and_envelope(self, unit: Floats, inputs: Inputs) -> tuple[Floats, Floats]:
        to_edge = np.maximum(np.minimum(unit, 1 - unit), NEAR_ZERO)
        return (2 * unit - 1) / to_edge, np.log(2 * to_edge)


@public
class MarkovKernel(Kernel):
    """The kernel `p(min(s, t)) q(max(s, t))` in each input.

    Parameters
    ----------
    p, q : callable
        Functions of one coordinate, positive inside (0, 1), with p / q strictly increasing.
    variance : float
        Multiplies the product over the inputs.

    Raises
    ------
    InputError
        If `p` and `q` break those rules.

    Examples
    --------
    >>> tmsk.MarkovKernel(np.exp, lambda t: np.exp(-t))([[0.25]], [[0.75]]).round(4).item()
    0.6065
    """

    def __init__(self, p: Callable[[Any], Any], q: Callable[[Any], Any], variance: float = 1.0) -> None:
        super().__init__(variance)
        if not (callable(p) and callable(q)):
            raise InputError("p and q must be functions; for a pair per input, use PerInput([MarkovKernel, ...]).")
        self.p, self.q = p, q
        probe = np.arange(1, 1024) / 1024
        ratio = np.divide(*self._evaluate(probe))
        if (flat := np.flatnonzero(np.diff(ratio) <= 0)).size:
            i = flat[0]
            raise InputError(
                f"p / q must be strictly increasing, but it is {ratio[i]:.6g} at {probe[i]:.4g} "
                f"and {ratio[i + 1]:.6g} at {probe[i + 1]:.4g}."
            )
        self._p_centre, self._q_centre = (float(value[0]) for value in self._evaluate(np.array([0.5])))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_p_centre", "_q_centre")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        MarkovKernel.__init__(self, self.p, self.q, self.variance)

    def log_centre(self) -> float:
        return float(np.log(self._p_centre) + np.log(self._q_centre))

    def clock_and_envelope(self, unit: Floats, inputs: Inputs) -> tuple[Floats, Floats]:
        p, q = self._evaluate(unit)
        p, q = np.maximum(p / self._p_centre, NEAR_ZERO), np.maximum(q / self._q_centre, NEAR_ZERO)
        envelope = np.where(unit < 0.5, p, q)
        return (p - q) / envelope, np.log(envelope)

    def _evaluate(self, unit: Floats) -> tuple[Floats, Floats]:
        values = []
        flat = np.full(2, unit.item()) if unit.size == 1 else unit.ravel()  # math.exp only warns at an array of one
        for name, function in (("p", self.p), ("q", self.q)):
            try:
                value = np.broadcast_to(np.asarray(function(flat), dtype=float), flat.size)
            except (TypeError, ValueError):  # written for one number at a time
                value = np.array([function(t) for t in flat.tolist()], dtype=float)
            value = value[: unit.size].reshape(unit.shape)
            valid = np.isfinite(value) & ((value > 0) | ((value > -1e-12) & (abs(unit - 0.5) == 0.5)))
            if not valid.all():
                raise InputError(
                    f"{name} must be positive and finite inside (0, 1); "
                    f"got {name}({unit[~valid][0]:.4g}) = {value[~valid][0]:.6g}."
                )
            values.append(value)
        return values[0], values[1]


@public
class PerInput(Kernel):
    """A kernel of its own for each input. A plain list of kernels means the same.

    Parameters
    ----------
    kernels : sequence of kernels
        In the inputs' order. Their variances multiply.
    variance : float
        Multiplies the product over the inputs.

    Examples
    --------
    >>> kernel = tmsk.PerInput([tmsk.BrownianMotion(), tmsk.BrownianBridge()])
    >>> kernel([[0.5, 0.5]], [[0.5, 0.5]]).round(4).item()
    0.125
    """

    def __init__(self, kernels: Sequence[Kernel], variance: float = 1.0) -> None:
        super().__init__(variance)
        if not np.iterable(kernels):
            raise InputError(f"PerInput takes a list of kernels, one for each input; got {kernels!r}.")
        self.kernels = tuple(kernels)
        for kernel in self.kernels:
            if not isinstance(kernel, Kernel):
                raise InputError(f"Each entry must be a kernel, such as Laplace(); got {kernel!r}.")
            kernel.check_inputs(1)
        distinct = {id(kernel): kernel for kernel in self.kernels}
        number = {identity: k for k, identity in enumerate(distinct)}
        self._distinct = list(distinct.values())
        self._which = np.array([number[id(kernel)] for kernel in self.kernels])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_distinct", "_which")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        PerInput.__init__(self, self.kernels, self.variance)

    def __repr__(self) -> str:
        return f"PerInput(<{len(self.kernels):,} kernels>, variance={self.variance:.6g})"

    def check_inputs(self, d: int) -> None:
        if len(self.kernels) != d:
            raise InputError(f"PerInput needs one kernel for each of {d} inputs; got {len(self.kernels)}.")

    def log_centre(self) -> Floats:
        return np.array([kernel.log_centre_variance(1) for kernel in self._distinct])[self._which]

    def clock_and_envelope(self, unit: Floats, inputs: Inputs) -> tuple[Floats, Floats]:
        clock, log_envelope = np.empty(unit.shape), np.empty(unit.shape)
        which = self._which[inputs]
        for k in np.unique(which):
            columns = np.flatnonzero(which == k)
            part, envelope = self._distinct[k].clock_and_envelope(unit[..., columns], np.zeros(len(columns), int))
            clock[..., columns], log_envelope[..., columns] = part, 0.0 if envelope is None else envelope
        return clock, log_envelope


def as_kernel(kernel: Any, d: int) -> Kernel:
    kernel = PerInput(kernel) if isinstance(kernel, list | tuple) else kernel
    if not isinstance(kernel, Kernel):
        raise InputError(f"kernel must be a kernel, such as Laplace(theta=0.1), or a list of them; got {kernel!r}.")
    kernel.check_inputs(d)
    return kernel


def _pick(parameter: Floats, inputs: Inputs) -> Floats:
    return parameter[inputs] if parameter.ndim else parameter


def _positive(value: ArrayLike, name: str, or_zero: bool = False) -> Floats:
    warn_of_labels(value, name)
    array = as_floats(value, name).copy()
    if array.ndim > 1 or not array.size:
        raise InputError(f"{name} must be one number, or one per input; got shape {array.shape}.")
    valid = np.isfinite(array) & ((array >= 0) if or_zero else (array > 0))
    if not valid.all():
        rule = "at least 0" if or_zero else "positive"
        raise InputError(f"{name} must be finite and {rule}; got {array[~valid][0]}.")
    return array


def _unit_rows(points: ArrayLike) -> Floats:
    rows = np.atleast_2d(as_floats(points, "The points"))
    if rows.ndim != 2:
        raise InputError(f"A kernel takes arrays of shape (points, inputs); got {rows.shape}.")
    outside = ~(abs(rows - 0.5) <= 0.5 + 1e-9)
    if outside.any():
        raise InputError(f"A kernel takes points of the unit cube; got {rows[outside][0]}. Use space.to_unit(x).")
    return np.clip(rows, 0.0, 1.0)
