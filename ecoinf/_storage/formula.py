"""The formula, which a loaded result only quotes until the user asks for it to be evaluated."""

import contextlib
import warnings
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from .._archive.cells import Unstorable, read_cell, write_cell
from .._archive.record import Record, Tree
from .._core.regression.chunked import ChunkedBasis
from .._design.formula.basis import Basis, build_basis
from .._design.formula.expressions import Captured, Expression
from .._design.formula.names import Context
from .._design.formula.parsing import Specification, Term, parse
from .._design.new_data import NewRows
from .._design.prepare import Prepared
from .._design.reading.frames import Columns
from .._memory import row_chunks
from .._messages import Log
from ..errors import _EVALUATE, DataError, EcoinfWarning, FormulaError

AGREEMENT = 1e-7  # in standard deviations of a column


@dataclass(frozen=True)
class Quoted(Expression):
    """Text that is never parsed or run, with enough to tell which terms a benchmark leaves out."""

    parts: tuple[tuple[str, ...], ...] = ()

    @property
    def arguments(self) -> list[tuple[str, ...]]:
        return list(self.parts)

    def without(self, dropped: Collection[str]) -> Expression | None:
        if not set(dropped) & set(self.columns):
            return self
        if any(part and not set(part) & set(dropped) for part in self.parts):
            self._refuse()
        return None

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise FormulaError(
            f"This needs the term {self.text} to be computed, and loading runs no code from a "
            f"file. {_EVALUATE}"
        )

    evaluate = raw = check_new_rows = _refuse


def write_expression(expression: Expression) -> Tree:
    arguments = [list(columns) for columns in expression.arguments]
    return {"text": expression.text, "columns": list(expression.columns), "arguments": arguments}


def read_expression(record: Record, constants: Captured) -> Expression:
    columns = tuple(record["columns"].texts())
    record["columns"].require(columns, "name a column")
    parts = tuple(tuple(part.texts()) for part in record["arguments"].each())
    return Quoted(record["text"].text(), columns, captured=constants, parts=parts)


def write_formula(specification: Specification) -> Tree:
    constants = {}
    for part in (*specification.outcomes, *specification.groups, *specification.covariates):
        for name, value in part.captured.items():
            with contextlib.suppress(Unstorable):  # a function or a module, which load() asks for
                constants[name] = write_cell(value)
    return {
        "text": specification.text,
        "constants": constants,
        "outcomes": [write_expression(part) for part in specification.outcomes],
        "groups": [write_expression(part) for part in specification.groups],
    }


def read_constants(record: Record) -> Captured:
    return Captured({name: read_cell(cell) for name, cell in record["constants"].entries().items()})


def read_formula(record: Record, terms: list[Term], constants: Captured) -> Specification:
    outcomes = [read_expression(part, constants) for part in record["outcomes"].each()]
    groups = [read_expression(part, constants) for part in record["groups"].each()]
    record.require(outcomes and groups, "have outcomes and groups")
    return Specification(record["text"].text_or_none(), outcomes, groups, terms)


def evaluated(data: Prepared, context: Context) -> Prepared:
    """The same data, able to read new rows, provided that the formula still gives what it gave."""
    stored, design = data.specification, data.design
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EcoinfWarning)  # these are among the saved notes
        if stored.text is None:
            terms = [tuple(_bare(term)) for term in stored.terms]
            live = Specification(None, _bare(stored.outcomes), _bare(stored.groups), terms)
        else:
            names = {**context, **stored.outcomes[0].captured}
            live = parse(stored.text, Columns(data.frame), names, Log())
        if {name for part in live.covariates for name in part.columns} != set(data.variables):
            _refuse_other("columns")
        settings = data.variables, data.index, design.weights, design.groups
        basis, rebuilt = build_basis(live.terms, *settings, Log())
        _check_basis(data, basis, rebuilt)
        data = replace(data, specification=live, basis=basis)
        if any(group.captured for group in live.groups):
            with contextlib.suppress(DataError):  # then predict() fails too, and says why
                shares = NewRows(data.frame.iloc[data.kept], data, with_groups=True).shares()
                # A unit that was expanded from nobody has no shares of its own to compare.
                whole = shares.shape == design.shares.shape
                if whole and np.nanmax(np.abs(shares - design.shares)) > 1e-6:
                    _refuse_other("groups")
    return data


def _bare(parts: Collection[Expression]) -> list[Expression]:
    return [Expression(part.text, part.aliases) for part in parts]


def _check_basis(data: Prepared, basis: Basis, rebuilt: ChunkedBasis) -> None:
    if [block.width for block in basis.blocks] != [block.width for block in data.basis.blocks]:
        _refuse_other("terms")
    for rows in row_chunks(*rebuilt.shape):
        if not np.allclose(rebuilt[rows], data.design.basis[rows], AGREEMENT, AGREEMENT):
            _refuse_other("terms")


def _refuse_other(what: str) -> NoReturn:
    raise FormulaError(
        f"The formula no longer gives the {what} that were saved. If it calls functions of your "
        "own, pass the same ones in context=. Without evaluate=True, the saved ones are used."
    )
