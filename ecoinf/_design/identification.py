"""Checks that the shares can tell the groups apart at all."""

import numpy as np

from .._messages import count, quoted
from ..errors import DataError


def check_groups(shares: np.ndarray, names: list[str]) -> None:
    units, groups = shares.shape
    if units <= groups:
        raise DataError(
            f"There are too few units: {count(units, 'unit')} for the {groups} groups "
            f"{quoted(names)}. More units than groups are needed; add data or merge groups."
        )
    absent = [name for name, present in zip(names, shares.max(axis=0) > 0) if not present]
    if absent:
        raise DataError(
            f"The group {quoted(absent)} is zero in every unit, so nothing can be learned about "
            "it. Remove it from the groups."
        )
    products = shares.T @ shares
    norms = np.sqrt(products.diagonal())
    eigenvalues, vectors = np.linalg.eigh(products / np.outer(norms, norms))
    if eigenvalues[0] < 1e-12:
        tied = [name for name, load in zip(names, vectors[:, 0]) if abs(load) > 1e-5]
        constant = [name for name, span in zip(names, np.ptp(shares, axis=0)) if span < 1e-6]
        fault = (
            f"The shares of {quoted(constant)} never vary"
            if constant
            else f"The shares of {quoted(tied)} never vary independently of one another"
        )
        raise DataError(
            f"{fault}, so these groups cannot be told apart. Merge or remove one of them, or use "
            "units whose composition differs."
        )
