"""A block whose second derivatives are differences of its exact first ones, all found in one batch."""

from abc import abstractmethod

import numpy as np

from rdvopt._algebra.blocks import Block
from rdvopt._arrays import Array


class DifferencedBlock(Block):
    @abstractmethod
    def steps(self, inputs: Array) -> Array:
        """For each input of each case, a change that is tiny and yet above the noise; zero where it is constant."""

    def rough_jacobian(self, inputs: Array) -> Array:
        """Good enough for a difference."""
        return self.evaluate(inputs)[1]

    def hessian(self, inputs: Array) -> Array:
        steps, (cases, width) = np.broadcast_to(self.steps(inputs), inputs.shape), inputs.shape
        case, column = np.nonzero(steps)
        beside = inputs[case]
        beside[np.arange(len(case)), column] += steps[case, column]
        jacobians = self.rough_jacobian(np.vstack([inputs, beside]))
        hessian = np.zeros((cases, width, self.outputs, width))
        hessian[case, column] = (jacobians[cases:] - jacobians[case]) / steps[case, column, np.newaxis, np.newaxis]
        return np.nan_to_num(hessian.swapaxes(1, 2))
