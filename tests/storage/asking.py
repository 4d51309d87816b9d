"""Everything that a saved result must still be able to say."""

import numpy as np
import pandas as pd


def answers(res, area, flag):
    """Frames by name. ``area`` and ``flag`` are columns of the fitted frame."""
    gap = res.contrast(np.diff(np.eye(len(res.params))[:2], axis=0))
    found = {
        "estimates": res.summary_frame(flags=True),
        "covariance": res.cov_params(),
        "contrast": gap.summary_frame(),
        "by": res.by(area).summary_frame(),
        "subset": res.subset(flag).summary_frame(),
        "bounds": res.bounds().summary_frame(),
    }
    optional = {
        "local": lambda: res.local().summary_frame(),
        "diagnostics": res.diagnostics,
        "residuals": lambda: pd.DataFrame(res.resid),
        "riesz": lambda: res.riesz,
        "car": lambda: res.test_car(k=1, permutations=0).summary_frame(),
    }
    for name, ask in optional.items():
        try:
            found[name] = ask()
        except ValueError as error:
            assert "is not available" in str(error) or "are not available" in str(error)
    method = res.provenance["options"]["method"]
    if method == "dml":
        found["sensitivity"] = res.sensitivity(0.1, [0.05, 0.2]).summary_frame()
    if method == "calibrated":
        found["draws"] = gap.draws
    return found


def numbers(frame):
    return frame.select_dtypes("number").to_numpy(dtype=float)


def assert_same(found, expected):
    assert list(found) == list(expected)
    for name, frame in expected.items():
        pd.testing.assert_frame_equal(found[name], frame, rtol=1e-9, atol=1e-12, obj=name)
    np.testing.assert_array_equal(found["estimates"]["estimate"], expected["estimates"]["estimate"])
