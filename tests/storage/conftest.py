import pytest

import ecoinf


@pytest.fixture
def data(precincts):
    chosen = precincts.iloc[:150]
    return chosen.assign(
        side=chosen["lon"].gt(-88).map({True: "east", False: "west"}), urban=chosen["density"] > 500
    )


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.ecoinf"


@pytest.fixture
def reopened(path):
    def reopen(res, **settings):
        res.save(path)
        return ecoinf.load(path, **settings)

    return reopen
