"""Names for the types that recur, most of them what users may pass."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes = type("Axes", (), {})  # matplotlib is imported only to draw

Array: TypeAlias = np.ndarray
Sparse: TypeAlias = sparse.csr_matrix
Interval: TypeAlias = tuple[Array, Array]
Range: TypeAlias = tuple[float, float]
Names: TypeAlias = str | Sequence[str]
Coalitions: TypeAlias = Mapping[Any, Names]  # each new name, with its members
Colors: TypeAlias = Mapping[Any, Any]  # by name: any color that matplotlib knows
Covariates: TypeAlias = str | Sequence[Names] | Mapping[str, Names]
Numbers: TypeAlias = ArrayLike | pd.Series  # one number, or several
PerRow: TypeAlias = str | ArrayLike | pd.Series  # a column's name, or a value for each row
Frame: TypeAlias = pd.DataFrame | Mapping[str, ArrayLike]  # or polars, or Arrow
Columnar: TypeAlias = ArrayLike | pd.Series | Frame
OutcomeRange: TypeAlias = str | tuple[float | None, float | None] | None
Coordinates: TypeAlias = PerRow | Sequence[PerRow] | pd.DataFrame  # or a GeoSeries
Contrast: TypeAlias = Names | ArrayLike | Mapping[str, str | ArrayLike] | pd.DataFrame
FilePath: TypeAlias = str | os.PathLike[str]
Learner: TypeAlias = Any  # a scikit-learn regressor; scikit-learn is optional
Knowledge: TypeAlias = Mapping[str, float | tuple[float, float]]  # 0, or a value and its error
