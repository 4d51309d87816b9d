"""The basis as numbers, so that no later spline or random generator can change it.

A term's columns are, for each level in turn, its values where a unit has that level and zero
elsewhere. The kept ones, less their center and over their spread, are its part of Φ.
"""

from functools import partial

import numpy as np

from .._archive.npy import Unheld
from .._archive.record import POSITIVE, Record, Tree
from .._core.regression.chunked import ChunkedBasis, ScaledTerm
from .._design.formula.bases.expansion import Expansion, State
from .._design.formula.basis import Basis, Block, TermRows
from .._design.formula.expressions import Captured, Data
from .._design.prepare import Prepared
from .._types import Array
from .formula import read_expression, write_expression


def write_basis(data: Prepared) -> list[Tree]:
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


def read_basis(
    record: Record, variables: Data, units: int, constants: Captured
) -> tuple[Basis, ChunkedBasis]:
    blocks, terms = [], []
    for each in record.each():
        term, factors = _read_term(each, units), each["factors"].each()
        expressions = tuple(read_expression(factor, constants) for factor in factors)
        used = {name for expression in expressions for name in expression.columns}
        each["factors"].require(used and used <= set(variables), "use the saved covariates")
        states: list[State] = [{"result": {}} if f["categorical"].flag() else {} for f in factors]
        blocks.append(Block(expressions, states, term.varies, term.center, term.spread))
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
    return ScaledTerm(TermRows(codes, levels, numbers), kept, *scales)
