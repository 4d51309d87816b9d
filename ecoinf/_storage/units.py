"""The model as it was read, which is never read again: later rules for input may differ.

The basis is kept as numbers, so that no later spline or random generator can change it. A term's
columns are, for each level in turn, its values where a unit has that level and zero elsewhere.
The kept ones, less their center and over their spread, are its part of Φ.
"""

from functools import partial

import numpy as np
import pandas as pd

from .._archive.columns import read_column, read_table, write_column, write_table
from .._archive.npy import Unheld
from .._archive.record import NON_NEGATIVE, POSITIVE, Record, Tree, finite_or_null, write_notes
from .._core.regression.chunked import ChunkedBasis, ScaledTerm
from .._core.regression.kronecker import Kronecker
from .._design.formula.bases.expansion import Expansion, State
from .._design.formula.basis import Basis, FittedTerm, LazyTerm
from .._design.formula.expressions import Captured, Data
from .._design.options import Options
from .._design.prepare import Prepared
from .._memory import check_size
from .._types import Array, Range
from .formula import read_constants, read_expression, read_formula, write_expression, write_formula

TOLERANCE = 1e-6


def write_data(data: Prepared) -> tuple[Tree, list[str]]:
    """The data, and what was lost of the user's frame."""
    options = data.options
    table, losses = write_table(data.frame)
    reading = {
        "total": options.total,
        "weights": options.weights,
        "group_scale": options.group_scale,
        "outcome_scale": options.outcome_scale,
        "normalize": bool(options.normalize),
        "missing": options.missing,
        "remainder": data.remainder,
        "excess": options.excess,
        "turnover": bool(options.turnover),
        "pool": None if options.pool is None else float(options.pool),
        "notes": write_notes(data.notes),
    }
    units = {
        "rows": data.kept,
        "dropped": write_column(data.dropped),
        "outcome_names": data.outcome_names,
        "group_names": data.group_names,
        "departed": data.departed,
        "pooled": data.pooled,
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
    formula, basis = write_formula(data.specification), _write_basis(data)
    tree: Tree = {"formula": formula, "input": reading, "units": units, "basis": basis}
    return {**tree, "table": table}, losses


def read_data(file: Record, frame: pd.DataFrame | None = None) -> Prepared:
    """In a study, the ``frame`` is shared and has been read already."""
    record = file["units"]
    outcome_names = _names(record["outcome_names"], 1)
    group_names = _names(record["group_names"], 2)
    shares = record["shares"].numbers(None, len(group_names), within=(0, 1 + TOLERANCE))
    units, sums = len(shares), shares.sum(axis=1)
    record["shares"].require(
        units and np.abs(sums - 1).max() < TOLERANCE, "add up to one in each unit"
    )
    reasons = _complete(record["dropped"], None)
    frame = read_table(file["table"], units + len(reasons)) if frame is None else frame
    file["table"].require(len(frame) == units + len(reasons), "have a row for each unit")
    kept = record["rows"].codes(units, len(frame))
    record["rows"].require((np.diff(kept) > 0).all(), "increase")
    gone = frame.index[np.delete(np.arange(len(frame)), kept)]
    variables = {
        each["name"].text(): _complete(each, units) for each in record["covariates"].each()
    }
    constants = read_constants(file["formula"])
    basis, matrix = _read_basis(file["basis"], variables, units, constants)
    terms = matrix.shape[1]
    check_size(units, len(group_names), terms, "the saved basis", terms, chunked=True)
    weights = record["weights"].numbers(units, within=NON_NEGATIVE)
    record["weights"].require(abs(weights.mean() - 1) < TOLERANCE, "have a mean of one")
    limits, counted = _limits(record["range"]), record["counted"]
    specification = read_formula(file["formula"], [b.term for b in basis.blocks], constants)
    remainder, departed = (
        None if name.is_null else name.choice(outcome_names)
        for name in (file["input"].get("remainder"), record.get("departed"))
    )
    return Prepared(
        specification=specification,
        options=_options(file["input"], limits),
        frame=frame,
        kept=kept,
        index=frame.index[kept] if len(gone) else frame.index,
        dropped=pd.Series(reasons, gone, name="reason", dtype=object),
        notes=file["input"]["notes"].notes(),
        outcome_names=outcome_names,
        group_names=group_names,
        outcomes=record["outcomes"].numbers(units, len(outcome_names), within=_widened(limits)),
        sizes=record["sizes"].numbers(units, within=POSITIVE),
        has_sizes=record["has_sizes"].flag(),
        counted=None if counted.is_null else counted.numbers(units, within=NON_NEGATIVE),
        left_out=record["left_out"].array((len(gone), len(outcome_names + group_names) + 1), "f"),
        limits=limits,
        exhaustive=record["exhaustive"].flag(),
        variables=variables,
        basis=basis,
        design=Kronecker(shares, matrix.held_if_small(), weights),
        remainder=remainder,
        departed=departed,
        pooled=_pooled(record.get("pooled"), len(group_names), len(specification.groups)),
    )


def _pooled(record: Record, groups: int, listed: int) -> list[list[int]] | None:
    if record.is_null:
        return None
    added = 2  # at most: the nonvoters and those who entered
    within = (0, listed + added - 1)
    return [[at.integer(within) for at in members.each()] for members in record.each(groups)]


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
    ends = record.each(2)
    low, high = ends[0].number(null=-np.inf), ends[1].number(null=np.inf)
    record.require(low < high, "increase")
    return low, high


def _widened(limits: Range) -> Range:
    low, high = limits
    return low - TOLERANCE * (1 + abs(low)), high + TOLERANCE * (1 + abs(high))


def _options(record: Record, limits: Range) -> Options:
    remainder, pool = record.get("remainder").text_or_none(), record.get("pool")
    excess = record.get("excess", "raise").choice(("raise", "expand"))
    return Options(
        total=record["total"].text_or_none(),
        weights=record["weights"].text_or_none(),
        group_scale=record["group_scale"].choice(("shares", "percent", "counts")),
        outcome_scale=record["outcome_scale"].choice(("means", "percent", "counts")),
        outcome_range=limits,
        normalize=record["normalize"].flag(),
        missing=record["missing"].choice(("drop", "raise")),
        remainder=remainder,
        excess=excess,
        turnover=record.get("turnover", False).flag(),
        pool=None if pool.is_null else pool.number((0, 1)),
    )


def _write_basis(data: Prepared) -> list[Tree]:
    matrix, terms = data.design.basis, []
    for number, (block, at) in enumerate(zip(data.basis.blocks, data.basis.positions())):
        factors = [
            {**write_expression(factor), "categorical": "result" in state}
            for factor, state in zip(block.term, block.states)
        ]
        if isinstance(matrix, ChunkedBasis):
            columns = _write_unheld(matrix.terms[number], matrix.units)
        else:
            columns = _write_held(matrix, at)
        terms.append({"factors": factors, **columns})
    return terms


def _write_held(matrix: Array, at: Array) -> Tree:
    return {
        "values": matrix[:, at[0] : at[-1] + 1] if len(at) else matrix[:, :0],
        "levels": 1,
        "codes": None,
        "kept": np.ones(len(at), dtype=bool),
        "center": np.zeros(len(at)),
        "spread": np.ones(len(at)),
    }


def _write_unheld(term: ScaledTerm, units: int) -> Tree:
    rows = term.rows
    return {
        "values": Unheld((units, rows.width // rows.cells), partial(_numeric, term)),
        "levels": int(rows.cells),
        "codes": rows.codes,
        "kept": term.varies,
        "center": term.center,
        "spread": term.spread,
    }


def _numeric(term: ScaledTerm, rows: slice) -> Array:
    return term.rows.take(rows).numeric()


def _read_basis(
    record: Record, variables: Data, units: int, constants: Captured
) -> tuple[Basis, ChunkedBasis]:
    blocks, terms = [], []
    for each in record.each():
        term, factors = _read_term(each, units), each["factors"].each()
        expressions = tuple(read_expression(factor, constants) for factor in factors)
        used = {name for expression in expressions for name in expression.columns}
        each["factors"].require(used and used <= set(variables), "use the saved covariates")
        states: list[State] = [{"result": {}} if f["categorical"].flag() else {} for f in factors]
        blocks.append(FittedTerm(expressions, states, term.varies, term.center, term.spread))
        terms.append(term)
    return Basis(blocks, variables), ChunkedBasis(units, terms)


def _read_term(record: Record, units: int) -> ScaledTerm:
    values, is_plain = record["values"].numbers(units, None), record["codes"].is_null
    levels = record["levels"].integer((1, 1 if is_plain else units))
    codes = None if is_plain else record["codes"].codes(units, levels)
    kept = record["kept"].array((levels * values.shape[1],), "b")
    width = int(np.count_nonzero(kept))
    scales = record["center"].numbers(width), record["spread"].numbers(width, within=POSITIVE)
    numbers = Expansion(values.shape[1], [values], np.asarray)
    return ScaledTerm(LazyTerm(codes, levels, numbers), kept, *scales)
