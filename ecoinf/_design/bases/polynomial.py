"""``poly``: products of orthogonal polynomials, each variable up to its degree."""

import numpy as np
from formulaic.transforms import poly as orthogonal

from .expansion import Expansion, State
from .variables import Variable, per_variable, tensor_product


def poly(
    variables: list[Variable], state: State, degree: int | list[int] = 1, *, raw: bool = False
) -> Expansion:
    def margin(variable: Variable, size: int) -> Expansion:
        values, own = variable.values, variable.state
        if "degree" not in own:
            own["degree"] = min(size, len(np.unique(values))) - 1
            own["origin"] = (0.0, 1.0) if raw else (values.mean(), values.std() or 1.0)
        columns = np.ones((len(values), own["degree"] + 1))
        if own["degree"]:
            centred = (values - own["origin"][0]) / own["origin"][1]
            columns[:, 1:] = orthogonal(centred, own["degree"], raw=raw, _state=own)
        return Expansion.of(columns)

    sizes = [size + 1 for size in per_variable("degree", degree, len(variables), 1)]
    return tensor_product(variables, sizes, margin)
