import copy
import hashlib
import io
import json
import os
import pickle
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import ecoinf

ON_ONE_FILE = settings(max_examples=150, suppress_health_check=list(HealthCheck))


@pytest.fixture(scope="module")
def res():
    data = ecoinf.datasets.precincts().iloc[:60, :9]
    data["band"] = pd.cut(data["lat"], 2)
    model = ecoinf.ei("ybar ~ x_black | cos(lat, k=2) + band", data, total="n")
    return model.fit(method="calibrated", draws=100, cluster="county")


@pytest.fixture(scope="module")
def saved(res, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit.ecoinf"
    res.save(path)
    return path.read_bytes()


@pytest.fixture
def files(saved):
    with zipfile.ZipFile(io.BytesIO(saved)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rezip(path, files, checksums=False, compression=zipfile.ZIP_DEFLATED, **manifest):
    files, listed = dict(files), json.loads(files["manifest.json"]) | manifest
    del files["manifest.json"]
    if checksums:
        listed["sha256"] = {name: hashlib.sha256(v).hexdigest() for name, v in files.items()}
    with zipfile.ZipFile(path, "w", compression) as archive:
        for name, content in {"manifest.json": json.dumps(listed), **files}.items():
            archive.writestr(name, content)
    return path


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def refused(path, message):
    with pytest.raises(ValueError, match=message) as caught:
        ecoinf.load(path)
    assert path.name in str(caught.value)


def test_other_tools_can_read_the_file_and_zip_it_again(res, files, path):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    contents = json.loads(files["results.json"], parse_constant=refuse)
    with np.load(rezip(path, files), allow_pickle=False) as arrays:
        assert np.array_equal(arrays[contents["provenance"]["reported"]][:, 0], res.params)
        assert all(arrays[name].dtype.kind in "biuf" for name in files if name.endswith(".npy"))
    assert ecoinf.load(path).params.equals(res.params)


def test_a_file_that_is_cut_anywhere(saved, path):
    for length in [0, 1, 2, 30, *range(100, len(saved), 997), len(saved) - 1]:
        path.write_bytes(saved[:length])
        refused(path, "cut short" if length > 1 else "empty")


@ON_ONE_FILE
@given(st.integers(0, 10**6), st.integers(1, 255))
def test_a_changed_byte_is_refused_or_changes_nothing(saved, path, at, change):
    altered = bytearray(saved)
    altered[at * 7919 % len(saved)] ^= change
    path.write_bytes(altered)
    try:
        ecoinf.load(path).save(path)
    except ValueError as error:
        assert path.name in str(error)
    else:
        assert path.read_bytes() == saved


def test_edits_that_leave_a_valid_zip(files, path):
    edited = files["results.json"].replace(b"x_black", b"x_white")
    refused(rezip(path, files | {"results.json": edited}), "does not match its checksum")
    refused(rezip(path, files | {"notes.txt": b""}), "'notes.txt' was added")
    refused(rezip(path, files | {"more.npy": npy(np.ones(1))}, True), "must use 'more.npy'")
    refused(rezip(path, files | {"results.json": b"[" * 10**5}, True), "not JSON")
    refused(rezip(path, files, compression=zipfile.ZIP_BZIP2), "compressed in another way")
    refused(rezip(path, files, version=3, sha256=None), "newer version.*Upgrade")
    refused(rezip(path, files, format="other"), "not a result saved by ecoinf")
    del files["units/sizes.npy"]
    refused(rezip(path, files), "'units/sizes.npy' is missing")


def test_foreign_files(res, path):
    for content in (b"a,b\n1,2\n", npy(np.ones(3))):
        path.write_bytes(content)
        refused(path, "not a result saved by ecoinf")
    path.write_bytes(pickle.dumps(res))
    refused(path, "pickle")
    with path.open("wb") as file:
        np.savez(file, a=np.ones(3))
    refused(path, "not a result saved by ecoinf")
    with pytest.raises(FileNotFoundError):
        ecoinf.load(path.with_name("absent"))


def test_a_file_that_would_swell(files, saved, path, monkeypatch):
    refused(rezip(path, files | {"units/sizes.npy": bytes(2**26)}), "too large once unpacked")
    path.write_bytes(saved)
    monkeypatch.setenv("ECOINF_MEMORY_LIMIT", "0.00001")
    with pytest.raises(ValueError, match="GB of memory"):
        ecoinf.load(path)


def test_data_that_packs_too_well_is_saved_so_that_it_loads(path, monkeypatch):
    monkeypatch.setattr("ecoinf._archive.container.ALWAYS_PLAUSIBLE", 0)
    monkeypatch.setattr("ecoinf._archive.container.MOST_PACKED", 1)
    res = ecoinf.ei("ybar ~ x_black", ecoinf.datasets.precincts()).fit()
    res.save(path)
    assert ecoinf.load(path).params.equals(res.params)


HUGE = npy(np.ones(60)).replace(b"(60,), }" + b" " * 11, b"(6000000000000,), }")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("units/sizes", npy(np.ones(60, object)), "not an array of plain numbers"),
        ("units/sizes", HUGE, "size that it states"),
        ("units/sizes", npy(np.ones(59)), "shape 60"),
        ("units/sizes", npy(np.full(60, np.nan)), "finite"),
        ("units/sizes", npy(np.zeros(60)), "sizes must"),
        ("units/shares", npy(np.ones((60, 2))), "add up to one"),
        ("units/outcomes", npy(np.full((60, 1), 2.0)), "outcomes must be"),
        ("units/rows", npy(np.arange(1, 61)), "from 0 to 59"),
        ("units/rows", npy(np.arange(60.0)), "type float64"),
        ("regression/errors/clusters", npy(np.zeros(60, int)), "several clusters"),
        ("regression/coefficients", npy(np.ones((2, 2, 1))), "shape 2 × 5 × 1"),
        ("table/columns/8/codes", npy(np.full(60, 99)), "codes must be from -1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_arrays_that_do_not_fit_together(name, content, message, files, path):
    refused(rezip(path, files | {f"{name}.npy": content}, True), message)


def places(node):
    keys = node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ()
    return [(key, *rest) for key in keys for rest in [(), *places(node[key])]]


WRONG = [None, True, -1, 0, 10**30, 1e308, "", "units/sizes.npy", [], [[]], {}, {"tuple": 1}]


@ON_ONE_FILE
@given(st.integers(0, 10**6), st.sampled_from(WRONG))
def test_any_wrong_value_is_refused_or_gives_a_result(files, path, at, wrong):
    contents = node = json.loads(files["results.json"])
    *parents, last = (every := places(contents))[at * 7919 % len(every)]
    for key in parents:
        node = node[key]
    node[last] = copy.deepcopy(wrong)
    rezip(path, files | {"results.json": json.dumps(contents).encode()}, True)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ecoinf.EcoinfWarning)
            loaded = ecoinf.load(path)
    except ValueError as error:
        assert path.name in str(error)
    else:
        assert np.isfinite(loaded.params).all()


def test_a_correction_since_saving_is_reported(data, path, monkeypatch):
    res = ecoinf.ei("ybar ~ x_black | lat", data).fit()
    res.save(path)
    monkeypatch.setattr(
        "ecoinf._core.regression.ridge.Ridge.left_out", lambda _, residuals: residuals
    )
    with pytest.warns(ecoinf.EcoinfWarning, match=f"std_err was {res.bse.iloc[0]:.6g} and is now"):
        loaded = ecoinf.load(path)
    assert "differ from those" in loaded.notes[-1]
    loaded.save(path)
    monkeypatch.undo()
    again = ecoinf.load(path)
    assert again.notes == res.notes
    assert again.provenance["reported"].equals(res.summary_frame())


@pytest.mark.parametrize("fault", [OSError("disk full"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file_and_nothing_else(res, path, fault, monkeypatch):
    def fail(_):
        raise fault

    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(fault)):
        res.save(path)
    assert path.read_bytes() == b"old" and list(path.parent.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="links and modes")
def test_saving_keeps_a_link_and_a_private_mode(res, saved, path):
    path.touch(0o600)
    (link := path.with_name("link")).symlink_to(path)
    res.save(str(link))
    assert link.is_symlink() and path.read_bytes() == saved
    assert path.stat().st_mode & 0o777 == 0o600
    with pytest.raises(ValueError, match="folder"):
        res.save(path.parent)
    with pytest.raises(FileNotFoundError, match="no folder"):
        res.save(path.parent / "absent" / "fit")


def test_a_read_only_file_is_not_replaced(res, path, monkeypatch):
    path.write_bytes(b"old")
    monkeypatch.setattr(os, "access", lambda *_: False)  # modes do not bind an administrator
    with pytest.raises(PermissionError, match="read-only"):
        res.save(path)
    assert path.read_bytes() == b"old"
