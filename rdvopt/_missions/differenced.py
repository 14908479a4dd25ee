"""A block whose second derivatives are differences of its exact first ones, all found in one batch."""

import numpy as np

from rdvopt._algebra.blocks import Block
from rdvopt._arrays import Array


class DifferencedBlock(Block):
    steps: Array
    """For each input, a change that is tiny and yet well above the noise; zero for one that is constant."""

    def hessian(self, inputs: Array) -> Array:
        (cases, width), moved = inputs.shape, np.flatnonzero(self.steps)
        shifts = np.vstack([np.zeros(width), np.diag(self.steps)[moved]])
        jacobians = self.evaluate((inputs + shifts[:, np.newaxis]).reshape(-1, width))[1]
        here, *beside = jacobians.reshape(len(shifts), cases, self.outputs, width)
        hessian = np.zeros((cases, self.outputs, width, width))
        hessian[..., moved] = np.moveaxis(np.array(beside) - here, 0, -1) / self.steps[moved]
        return np.nan_to_num(hessian + hessian.swapaxes(-1, -2)) / 2
