"""The model as it was read, which is never read again: later rules for input may differ."""

import numpy as np
import pandas as pd

from .._archive.columns import read_column, read_table, write_column, write_table
from .._archive.record import NON_NEGATIVE, POSITIVE, Record, Tree, finite_or_null
from .._core.regression.kronecker import Kronecker
from .._design.prepare import Options, Prepared
from .._memory import check_size
from .._types import Array, Range
from .formula import read_constants, read_formula, write_formula
from .terms import read_basis, write_basis

DUST = 1e-6


def write_data(data: Prepared) -> tuple[Tree, list[str]]:
    """The data, and what was lost of the user's frame."""
    options, (table, losses) = data.options, write_table(data.frame)
    reading = {
        "total": options.total,
        "weights": options.weights,
        "group_scale": options.group_scale,
        "outcome_scale": options.outcome_scale,
        "normalize": bool(options.normalize),
        "missing": options.missing,
        "notes": data.notes,
    }
    units = {
        "rows": data.kept,
        "dropped": write_column(data.dropped),
        "outcome_names": data.outcome_names,
        "group_names": data.group_names,
        "outcomes": data.outcomes,
        "shares": data.design.shares,
        "sizes": data.sizes,
        "has_sizes": bool(data.has_sizes),
        "counted": data.counted,
        "left_out": data.left_out,
        "weights": data.design.weights,
        "range": [finite_or_null(end) for end in data.limits],
        "exhaustive": bool(data.exhaustive),
        "covariates": [
            {"name": name, **write_column(pd.Series(values, dtype=values.dtype, copy=False))}
            for name, values in data.variables.items()
        ],
    }
    formula, basis = write_formula(data.specification), write_basis(data)
    tree: Tree = {"formula": formula, "input": reading, "units": units, "basis": basis}
    return {**tree, "table": table}, losses


def read_data(file: Record) -> Prepared:
    record = file["units"]
    outcome_names, group_names = (
        _names(record["outcome_names"], 1),
        _names(record["group_names"], 2),
    )
    shares = record["shares"].numbers(None, len(group_names), within=(0, 1 + DUST))
    units, sums = len(shares), shares.sum(axis=1)
    record["shares"].require(units and np.abs(sums - 1).max() < DUST, "add up to one in each unit")
    reasons = _complete(record["dropped"], None)
    frame = read_table(file["table"], units + len(reasons))
    kept = record["rows"].codes(units, len(frame))
    record["rows"].require((np.diff(kept) > 0).all(), "increase")
    gone = frame.index[np.delete(np.arange(len(frame)), kept)]
    variables = {
        each["name"].text(): _complete(each, units) for each in record["covariates"].each()
    }
    constants = read_constants(file["formula"])
    basis, matrix = read_basis(file["basis"], variables, units, constants)
    terms = matrix.shape[1]
    check_size(units, len(group_names), terms, "the saved basis", terms, chunked=True)
    weights = record["weights"].numbers(units, within=NON_NEGATIVE)
    record["weights"].require(abs(weights.mean() - 1) < DUST, "have a mean of one")
    limits, counted = _limits(record["range"]), record["counted"]
    return Prepared(
        specification=read_formula(file["formula"], [b.term for b in basis.blocks], constants),
        options=_options(file["input"], limits),
        frame=frame,
        kept=kept,
        index=frame.index[kept] if len(gone) else frame.index,
        dropped=pd.Series(reasons, gone, name="reason", dtype=object),
        notes=file["input"]["notes"].texts(),
        outcome_names=outcome_names,
        group_names=group_names,
        outcomes=record["outcomes"].numbers(units, len(outcome_names), within=_about(limits)),
        sizes=record["sizes"].numbers(units, within=POSITIVE),
        has_sizes=record["has_sizes"].flag(),
        counted=None if counted.is_null else counted.numbers(units, within=NON_NEGATIVE),
        left_out=record["left_out"].array((len(gone), len(outcome_names + group_names) + 1), "f"),
        limits=limits,
        exhaustive=record["exhaustive"].flag(),
        variables=variables,
        basis=basis,
        design=Kronecker(shares, matrix.held_if_small(), weights),
    )


def _names(record: Record, fewest: int) -> list[str]:
    names = record.texts()
    record.require(fewest <= len(set(names)) == len(names), f"be {fewest} or more distinct names")
    return names


def _complete(record: Record, length: int | None) -> Array:
    values = np.asarray(read_column(record, length))
    is_text = values.dtype == object and all(type(cell) is str for cell in set(values))
    record.require(is_text or (values.dtype == float and np.isfinite(values).all()), "be complete")
    return values


def _limits(record: Record) -> Range:
    low, high = (end.number(null=open_) for end, open_ in zip(record.each(2), (-np.inf, np.inf)))
    record.require(low < high, "increase")
    return low, high


def _about(limits: Range) -> Range:
    low, high = limits
    return low - DUST * (1 + abs(low)), high + DUST * (1 + abs(high))


def _options(record: Record, limits: Range) -> Options:
    return Options(
        total=record["total"].text_or_none(),
        weights=record["weights"].text_or_none(),
        group_scale=record["group_scale"].choice(("shares", "percent", "counts")),
        outcome_scale=record["outcome_scale"].choice(("means", "percent", "counts")),
        outcome_range=limits,
        normalize=record["normalize"].flag(),
        missing=record["missing"].choice(("drop", "raise")),
    )
