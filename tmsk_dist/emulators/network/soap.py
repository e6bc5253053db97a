"""SOAP (Vyas and others, 2024): Adam in the eigenvectors of a weight matrix's gradients.

In equal steps it left a third less error than Adam on a water network and on a reaction mechanism, at little more cost.
"""

import numpy as np

from tmsk_dist.checks import Floats, Mask
from tmsk_dist.compiled import compiled_in_any_order

MOMENTUM, MEMORY = 0.9, 0.99  # Adam's two decay rates
SPREAD_EVERY, SPREAD_MEMORY = 4, 0.95  # the gradients' second moments change slowly
TURN_EVERY = 40  # steps between updates of the eigenvectors, which then cost a tenth of the time


class Soap:
    """Moves `weights` in place. With no axis to rotate, this is Adam."""

    def __init__(self, weights: Floats, axes: tuple[int, ...] = (), decay: float = 0.0) -> None:
        self.weights, self.decay, self.steps = weights, decay, 0
        self.momentum, self.squares = np.zeros_like(weights), np.zeros_like(weights)
        self.spreads = {axis: np.zeros((weights.shape[axis],) * 2, weights.dtype) for axis in axes}
        self.bases: dict[int, Floats] = {}

    def step(self, gradient: Floats, rate: float) -> None:
        if self.steps % SPREAD_EVERY == 0:
            for axis, spread in self.spreads.items():
                spread *= SPREAD_MEMORY
                spread += gradient.T @ gradient if axis else gradient @ gradient.T
        if self.spreads and self.steps % TURN_EVERY == 0:
            self._turn()
        self.steps += 1
        size = np.float32(rate * (1 - MEMORY**self.steps) ** 0.5)
        move = _adam(self._rotated(gradient).ravel(), self.momentum.ravel(), self.squares.ravel(), size)
        if self.decay:
            self.weights *= 1 - rate * self.decay
        self.weights -= self._rotated(move.reshape(self.weights.shape), back=True)

    def keep_rows(self, kept: Mask) -> Floats:
        """Drop the other rows, which must not be a rotated axis. Returns the new weights."""
        self.weights, self.momentum, self.squares = self.weights[kept], self.momentum[kept], self.squares[kept]
        return self.weights

    def _rotated(self, values: Floats, back: bool = False) -> Floats:
        for axis, basis in self.bases.items():
            basis = basis.T if back else basis
            values = values @ basis if axis else basis.T @ values
        return values

    def _turn(self) -> None:
        """One power iteration follows the eigenvectors, and keeps each with its own second moments."""
        momentum = self._rotated(self.momentum, back=True)
        for axis, spread in self.spreads.items():
            spread = spread / (spread.trace() + 1e-30) + 1e-7 * np.eye(len(spread), dtype=spread.dtype)
            if axis not in self.bases:
                self.bases[axis] = np.ascontiguousarray(np.linalg.eigh(spread)[1][:, ::-1])
                continue
            image = spread @ self.bases[axis]
            order = np.argsort(-(self.bases[axis] * image).sum(axis=0), kind="stable")
            self.bases[axis] = np.ascontiguousarray(np.linalg.qr(image[:, order])[0])
            self.squares = np.ascontiguousarray(self.squares.take(order, axis))
        self.momentum = np.ascontiguousarray(self._rotated(momentum))


@compiled_in_any_order
def _adam(gradient: Floats, momentum: Floats, squares: Floats, size: np.float32) -> Floats:
    move = np.empty_like(gradient)
    for i in range(len(move)):
        # The small terms keep idle weights' moments from becoming subnormal numbers, which are very slow.
        momentum[i] += np.float32(1 - MOMENTUM) * (gradient[i] - momentum[i]) + np.float32(1e-25)
        squares[i] += np.float32(1 - MEMORY) * (gradient[i] * gradient[i] - squares[i]) + np.float32(1e-26)
        move[i] = size * momentum[i] / np.sqrt(squares[i])
    return move
