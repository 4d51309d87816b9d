"""The regression-style table of a fit, a subset or a contrast."""

import numpy as np

from .._estimands.flags import borderline_notes, flag_notes, flags
from .._estimands.functionals import Functionals
from .._estimands.robustness import overall_means, robustness_value
from .._estimands.statements import samples_of
from .._estimators.base.fit import Ability, Fit
from .._messages import Caution
from .._report.layout import MOST_ROWS, Report
from .._report.tables import BOUND_NAMES, interval_names, sections
from .plots import guide_to_intervals

TITLES = {
    "means": "Ecological Inference Results",
    "conditional": "Conditional Shares",
    "counts": "Numbers of People",
    "contrast": "Contrasts",
    "ratio": "Ratios",
}


def estimates_report(
    estimates: Functionals, alpha: float, full: bool, most: int = MOST_ROWS
) -> Report:
    notes = []
    if estimates.regions.count > 1 and len(estimates.values) > most:
        shown = f"These are the first {most:,} of {len(estimates.values):,} estimates"
        notes.append(f"{shown}; summary_frame() has them all.")
        estimates = estimates.take(range(most))
    fit, (lower, upper) = estimates.fit, estimates.interval(alpha)
    columns = {"estimate": estimates.values, "std_err": estimates.std_err}
    if estimates.is_comparison and Ability.DRAWS in fit.abilities:
        columns["above"] = np.heaviside(samples_of(estimates) - estimates.null, 0).mean(axis=0)
    elif estimates.is_comparison:
        columns |= dict(zip(("t", "pvalue"), estimates.t_and_p()))
    columns |= {"ci_lower": lower, "ci_upper": upper}
    guide, key = guide_to_intervals(estimates), []
    if Ability.SENSITIVITY in fit.abilities:
        null = estimates.null if estimates.is_comparison else overall_means(estimates)
        columns["robustness_value"] = robustness_value(estimates, null=null)
        guide = "Intervals ignore confounding; method='calibrated' allows for it."
        key.append(_robustness_note(estimates))
    if (share := estimates.uncertainty.data_share) is not None:
        columns["data_share"] = share
        key.append(
            "The weight of data runs from 0, where an estimate rests on the prior and the units' "
            "totals, to 1, where it rests on the regression and any polls."
        )
    if estimates.of_counts:
        key.append("Each mean is multiplied by its group's size, which is taken as known.")
    if estimates.kind in ("means", "conditional") and np.isfinite(estimates.data.limits).any():
        columns["lower"], columns["upper"] = estimates.bounds
        key.append("The Duncan-Davis bounds hold with no assumption.")
    reasons = flags(estimates)
    frame = estimates.keys.frame(**columns, flag=reasons)
    names = interval_names(alpha) | {"pvalue": "P>|t|", "above": f"P(>{estimates.null:g})"}
    names |= {"data_share": "weight of data", **BOUND_NAMES}
    names["robustness_value"] = f"RV({estimates.null:g})" if estimates.is_comparison else "RV(mean)"
    weak = map(Caution, fit.notes_on_groups(estimates.groups_used))
    near = borderline_notes(estimates, (lower, upper)) if estimates.is_comparison else []
    marks = flag_notes(estimates.keys.labels, reasons)
    every = [*marks, *near, *weak, *notes, " ".join([guide, *key])]
    facts = _facts(fit) if full else []
    formula = estimates.data.specification.text
    return Report(TITLES[estimates.kind], facts, sections(frame, names), every, formula)


def _robustness_note(estimates: Functionals) -> str:
    effect = "make the group the same as everyone"
    if estimates.is_comparison:
        effect = f"bring the estimate to {estimates.null:g}"
    return (
        f"RV (robustness value) is how strong an omitted variable must be to {effect}, as a share "
        "of the unexplained variation in the outcome and in the groups' makeup. Near 0 is fragile."
    )


def _facts(fit: Fit) -> list[tuple[str, str]]:
    data = fit.data
    people = f"{data.sizes.sum():,.0f}" if data.has_sizes else "not given"
    dropped = f" ({len(data.dropped):,} dropped)" if len(data.dropped) else ""
    units = f"{len(data.sizes):,}{dropped}"
    return [("Method", fit.name), ("Units", units), ("People", people), *fit.facts]
