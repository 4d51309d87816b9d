import json
import os
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
from hypothesis import settings

import ecoinf

matplotlib.use("Agg")
settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def real():
    """Reads a file of real data, or skips the test."""

    def read(name):
        folder = os.environ.get("ECOINF_DATA")
        if not folder:
            pytest.skip("ECOINF_DATA is not set")
        path = Path(folder, name)
        return json.loads(path.read_text()) if path.suffix == ".json" else pd.read_csv(path)

    return read


@pytest.fixture
def precincts():
    return ecoinf.datasets.precincts()


@pytest.fixture(scope="session")
def votes():
    formula = "dem + rep + abstain ~ x_white + x_black | np.log(density) + lat*lon"
    return ecoinf.ei(formula, ecoinf.datasets.precincts(), total="n").fit()
