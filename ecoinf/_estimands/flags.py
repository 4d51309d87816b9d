"""Reasons to distrust an estimate, which pass on to whatever is made from it."""

from enum import IntFlag, auto

import numpy as np

from .._core.inference.steps import Step
from .._core.inference.uncertainty import Draws
from .._estimators.base.fit import Ability
from .._messages import Caution, quoted
from .._types import Array, Interval
from .functionals import Functionals

SAFE_DENOMINATOR = 4  # standard errors from zero; or, with draws, times their first percentile
DOMINANT_SHARE = 0.5
SLIGHT = 0.01  # a shift in a share that no conclusion hangs on
MOST_REGIONS = 200  # beyond this, finding the unit behind each variance would take too long


class Flag(IntFlag):
    IMPOSSIBLE = auto()
    FROM_IMPOSSIBLE = auto()
    DENOMINATOR = auto()
    EXTRAPOLATION = auto()
    BEYOND_UNITS = auto()
    ONE_UNIT = auto()
    ONE_CLUSTER = auto()
    UNCONVERGED = auto()


IMPOSSIBLE_OR_FROM = int(Flag.IMPOSSIBLE | Flag.FROM_IMPOSSIBLE)
REASONS = {
    Flag.IMPOSSIBLE: (
        "impossible",
        "Outside the Duncan-Davis bounds, and so impossible: {}. The cause is confounding or "
        "noise; the calibrated method allows for both and stays within the bounds.",
    ),
    Flag.FROM_IMPOSSIBLE: (
        "made from an impossible value",
        "Made from an impossible value: {}. The calibrated method gives possible ones.",
    ),
    Flag.DENOMINATOR: (
        "denominator near or below zero",
        "The denominator is near zero for {}, or could be. Do not rely on those estimates or "
        "their intervals.",
    ),
    Flag.EXTRAPOLATION: (
        "extrapolation",
        "An extrapolation, since the data says little about the group: {}.",
    ),
    Flag.BEYOND_UNITS: (
        "beyond its units' range",
        "Rests on a mean outside the range of the outcome over the area's own units: {}.",
    ),
    Flag.ONE_UNIT: (
        "rests on one unit",
        "Rests on a single unit, which has over half the variance or the group's people: {}.",
    ),
    Flag.ONE_CLUSTER: (
        "rests on one cluster",
        "Rests on one cluster, which has over half the variance: {}.",
    ),
    Flag.UNCONVERGED: (
        "sampler did not converge",
        "The sampler did not converge for {}, so neither estimate nor interval can be trusted.",
    ),
}


def flags(estimates: Functionals) -> list[str]:
    """The short reasons for each estimate; empty if there is none."""
    return reasons_of(marks_of(estimates))


def reasons_of(marks: Array) -> list[str]:
    texts = {m: "; ".join(REASONS[f][0] for f in Flag if m & f) for m in set(marks.tolist())}
    return [texts[mark] for mark in marks.tolist()]


def flag_notes(labels: list[str], reasons: list[str]) -> list[str]:
    """A note for each reason that occurs, naming its estimates."""
    return [
        Caution("! " + note.format(quoted(dict.fromkeys(marked), 6)))
        for reason, note in REASONS.values()
        if (marked := [label for label, own in zip(labels, reasons) if reason in own.split("; ")])
    ]


def borderline_notes(estimates: Functionals, interval: Interval) -> list[str]:
    """A caution if an interval ends so near the null that another seed could put it across."""
    near = np.zeros(len(estimates.values), dtype=bool)
    for limits in interval:
        near |= np.abs(limits - estimates.null) < 2 * estimates.uncertainty.simulation_error(limits)
    near &= estimates.std_err > 1e-12  # an identity, such as shares that add up to one
    if not near.any():
        return []
    labels = quoted(np.array(estimates.keys.labels)[near], 4)
    note = (
        f"The interval for {labels} ends within simulation error of {estimates.null:g}, so another "
        "seed could put it on the other side. Raise draws= before drawing a conclusion from it."
    )
    return [Caution(note)]


def marks_of(estimates: Functionals) -> Array:
    parent, values = estimates.parent, estimates.values
    if parent is None:
        marks = _of_means(estimates)
    elif estimates.steps[-1].is_selection:
        return marks_of(parent)[estimates.steps[-1].matrix.indices]
    else:
        marks = _inherited(estimates, parent)
        marks |= Flag.DENOMINATOR * shaky_denominators(estimates)
    if not estimates.fit.from_tables and np.isfinite(estimates.data.limits).any():
        (low, high), slack = estimates.bounds, 1e-8 * np.maximum(np.abs(values), 1)
        outside = (values < low - slack) | (values > high + slack)
        marks = np.where(outside, marks & ~Flag.FROM_IMPOSSIBLE | Flag.IMPOSSIBLE, marks)
    if estimates.regions.count <= MOST_REGIONS and estimates.uncertainty.dominant is not None:
        clusters = estimates.fit.dependence.clusters
        dominated = (estimates.uncertainty.dominant > DOMINANT_SHARE) & (estimates.std_err > 1e-12)
        marks |= (Flag.ONE_UNIT if clusters is None else Flag.ONE_CLUSTER) * dominated
    return np.where(np.isnan(values), marks & Flag.DENOMINATOR, marks)


def shaky_denominators(estimates: Functionals) -> Array:
    divisor = estimates.steps[-1].divisor
    # Draws of a share stay between 0 and 1, and their interval holds however few it is out of.
    is_exact = estimates.kind == "conditional" and Ability.DRAWS in estimates.fit.abilities
    if divisor is None or estimates.parent is None or is_exact:
        return np.zeros(len(estimates.keys.cell), dtype=bool)
    below = estimates.parent.uncertainty.then(Step(divisor))
    if isinstance(below, Draws):
        least = np.quantile(below.samples * np.sign(below.values), 0.01, axis=0)
        return least <= np.abs(below.values) / SAFE_DENOMINATOR
    # A denominator that is negative by nature is fine; one made of shares is not.
    signed = estimates.data.limits[0] >= 0 and divisor.min() >= 0 and estimates.parent.is_level
    return (below.values if signed else np.abs(below.values)) <= SAFE_DENOMINATOR * below.std_err


def _of_means(means: Functionals) -> Array:
    data, regions = means.data, means.regions
    marks = np.zeros(means.shape, dtype=int)
    marks |= Flag.EXTRAPOLATION * means.fit.extrapolates
    marks |= Flag.UNCONVERGED * means.fit.unconverged
    if Ability.DRAWS in means.fit.abilities:  # whose intervals already carry the other doubts
        return marks.ravel()
    if not regions.is_whole:
        people = data.people
        alone = regions.largest(people) > DOMINANT_SHARE * regions.sums(people)
        marks |= Flag.ONE_UNIT * alone[:, None]
    if not regions.is_whole and np.isinf(data.limits).any():  # otherwise the bounds say more
        values, slack = means.values.reshape(means.shape), 1e-8 * np.abs(data.outcomes).max()
        for sign in (1, -1):
            end = regions.largest(sign * data.outcomes)[:, :, None]
            marks |= Flag.BEYOND_UNITS * (sign * values > end + slack)
    return marks.ravel()


def overshoot(estimates: Functionals) -> Array:
    """How far each estimate could move if the impossible means were brought within their bounds."""
    means = estimates.root
    if means.fit.from_tables or not np.isfinite(means.data.limits).any():
        return np.zeros(len(estimates.values))
    excess = np.nan_to_num(np.abs(means.values - means.values.clip(*means.bounds)))
    return abs(estimates.jacobian) @ excess


def passed_on(marks: Array) -> Array:
    """What is made from an impossible value need not be impossible itself."""
    is_impossible = marks & Flag.IMPOSSIBLE > 0
    return np.where(is_impossible, marks & ~int(Flag.IMPOSSIBLE) | Flag.FROM_IMPOSSIBLE, marks)


def _inherited(estimates: Functionals, parent: Functionals) -> Array:
    """A contrast or a ratio has every flag of its parts. A share or a sum has a part's flag if
    that part is its own or could move it, so that one write-in vote taints nothing else."""
    marks, step = passed_on(marks_of(parent)), estimates.steps[-1]
    uses = abs(step.matrix) if step.divisor is None else abs(step.matrix) + abs(step.divisor)
    passed = np.zeros(uses.shape[0], dtype=int)
    for flag in [flag for flag in Flag if (marks & flag).any()]:
        has_flag = 1.0 * (marks & flag > 0)
        inherits = uses @ has_flag > 0
        if not estimates.is_comparison:
            is_own = (abs(step.matrix) @ has_flag > 0) & (np.diff(step.matrix.indptr) == 1)
            if flag is Flag.FROM_IMPOSSIBLE:
                floor = SLIGHT if estimates.data.limits == (0, 1) else 0
                matters = overshoot(estimates) > np.fmax(estimates.std_err, floor)
            else:  # the flagged parts make up a quarter of its variance, or could
                slopes = abs(step.apply(parent.values)[1])
                matters = 2 * slopes @ np.nan_to_num(has_flag * parent.std_err) > estimates.std_err
            inherits &= is_own | matters
        passed |= flag * inherits
    return passed
