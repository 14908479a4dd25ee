"""A block whose second derivatives are differences of its exact first ones, all found in one batch."""

from abc import abstractmethod

import numpy as np

from rdvopt._algebra.blocks import Block
from rdvopt._arrays import Array


class DifferencedBlock(Block):
    near = 1e4
    """Steps within which the curvature is taken to be the same. A solver's last iterations are all so near."""
    _remembered: tuple[Array, Array] | None = None

    @abstractmethod
    def steps(self, inputs: Array) -> Array:
        """For each input of each case, a change that is tiny and yet above the noise; zero where it is constant."""

    def rough_jacobian(self, inputs: Array) -> Array:
        """Good enough for a difference."""
        return self.evaluate(inputs)[1]

    def hessian(self, inputs: Array) -> Array:
        steps = np.broadcast_to(self.steps(inputs), inputs.shape)
        before = self._remembered[0] if self._remembered and self._remembered[0].shape == inputs.shape else np.inf
        if self._remembered is None or not (np.abs(inputs - before) <= self.near * steps)[steps > 0].all():
            self._remembered = inputs.copy(), self._differenced(inputs, steps)
        return self._remembered[1]

    def _differenced(self, inputs: Array, steps: Array) -> Array:
        cases, width = inputs.shape
        case, column = np.nonzero(steps)
        beside = inputs[case]
        beside[np.arange(len(case)), column] += steps[case, column]
        jacobians = self.rough_jacobian(np.vstack([inputs, beside]))
        hessian = np.zeros((cases, width, self.outputs, width))
        hessian[case, column] = (jacobians[cases:] - jacobians[case]) / steps[case, column, np.newaxis, np.newaxis]
        return np.nan_to_num(hessian.swapaxes(1, 2))


class OneCaseBlock(DifferencedBlock):
    """One that takes a single row of inputs, each of order one."""

    def steps(self, inputs: Array) -> Array:
        return np.full(inputs.shape, 3e-7)

    def rough_jacobian(self, inputs: Array) -> Array:
        return np.array([self.evaluate(row[np.newaxis])[1] for row in inputs])
