"""The array and expression types that annotations use."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

# A CasADi SX, a number or an array: formulas take all three, and CasADi's own types say little.
Expression: TypeAlias = Any
StatesAt = Callable[[Array], Array]  # from times, to a row of position and velocity for each
