"""Groups, or outcomes, taken together."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse

from .._core.inference.steps import Step
from .._messages import quoted
from .._names import spelled
from .._types import Array, Coalitions
from ..errors import FormulaError
from . import derived
from .functionals import Functionals, Keys, Members, cell_label


def combine(estimates: Functionals, coalitions: Coalitions) -> Functionals:
    """Shares among voters and numbers of people are made again from the combined means."""
    if estimates.is_comparison:
        raise ValueError("combine() applies to group means: call it first, then take contrasts.")
    means = estimates.base
    combined = _combined(means, check_coalitions(coalitions))
    if estimates.kind == "counts":
        return derived.counts(combined)
    if estimates.kind == "conditional":
        if lost := [name for name in estimates.excluded if name not in combined.outcome_names]:
            raise FormulaError(f"{quoted(lost)} was excluded, so it cannot be combined.")
        return derived.conditional(combined, estimates.excluded)
    return combined


def check_coalitions(coalitions: Coalitions) -> Coalitions:
    if not (isinstance(coalitions, Mapping) and coalitions):
        raise FormulaError(
            "combine() takes a dict of new names and their members, such as "
            f"{{'minority': ['black', 'hispanic']}}, not {coalitions!r}."
        )
    return coalitions


def members_among(given: object, names: list[str]) -> list[str]:
    """The members as the fit spells them, if all of them are among these names."""
    members = spelled(given, names)
    return members if set(members) <= set(names) else []


def _combined(means: Functionals, coalitions: Coalitions) -> Functionals:
    """A coalition's mean is its groups' means weighted by their people; outcomes add up."""
    sides = means.group_names, means.outcome_names
    for name, given in coalitions.items():
        if not any(members_among(given, side) for side in sides):
            raise FormulaError(
                f"The members of {name!r} must be all groups ({quoted(sides[0])}) or all outcomes "
                f"({quoted(sides[1])}), not {given!r}."
            )
    (groups, of_groups), (outcomes, of_outcomes) = (_merged(side, coalitions) for side in sides)
    blocks = []
    for people in means.regions.sums(means.people):
        weights = of_groups.T * people
        weights = np.where(weights.any(axis=1, keepdims=True), weights, of_groups.T)  # all NaN
        blocks.append(sparse.csr_matrix(np.kron(of_outcomes.T, weights / weights.sum(1)[:, None])))
    pairs = [(outcome, group) for outcome in outcomes for group in groups] * len(blocks)
    cells = [cell_label(*pair, len(means.data.outcome_names) > 1) for pair in pairs]
    areas = means.keys.region and means.keys.region[:: len(sides[0]) * len(sides[1])]
    region = areas and [area for area in areas for _ in range(len(groups) * len(outcomes))]
    keys = Keys(
        [pair[0] for pair in pairs], [pair[1] for pair in pairs], cells, region, means.keys.by
    )
    notes = [
        f"{str(name)!r} is {quoted(spelled(given, sides[0] + sides[1]), 20)} taken together."
        for name, given in coalitions.items()
    ]
    step = Step(sparse.csr_matrix(sparse.block_diag(blocks)))
    members = Members(
        groups, outcomes, means.members.groups @ of_groups, means.members.outcomes @ of_outcomes
    )
    return replace(means.then(step, keys, "means", *notes), combination=members)


def _merged(names: list[str], coalitions: Coalitions) -> tuple[list[str], Array]:
    """The new names, each where its first member stood, and old × new: who belongs to which."""
    becomes: dict[str, str] = {}
    for new, given in coalitions.items():
        for member in members_among(given, names):
            if member in becomes:
                raise FormulaError(f"{member!r} is listed twice. It can be combined only once.")
            becomes[member] = str(new)
    if taken := [name for name in names if name not in becomes and name in becomes.values()]:
        raise FormulaError(f"The name {quoted(taken)} is taken. Give the combination another.")
    owners = [becomes.get(name, name) for name in names]
    new_names = list(dict.fromkeys(owners))
    return new_names, np.array([[owner == new for new in new_names] for owner in owners], float)
