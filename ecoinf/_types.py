"""Names for the types that recur, most of them what users may pass."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes = type("Axes", (), {})  # matplotlib is imported only to draw

Array: TypeAlias = np.ndarray
Interval: TypeAlias = tuple[Array, Array]
Range: TypeAlias = tuple[float, float]
Names: TypeAlias = str | Sequence[str]
Numbers: TypeAlias = ArrayLike | pd.Series  # one number, or several
PerRow: TypeAlias = str | ArrayLike | pd.Series  # a column's name, or a value for each row
Frame: TypeAlias = pd.DataFrame | Mapping[str, ArrayLike]  # or polars, or Arrow
Contrast: TypeAlias = Names | ArrayLike | Mapping[str, str | ArrayLike] | pd.DataFrame
