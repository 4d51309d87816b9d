"""The regression-style table of a fit, a subset or a contrast."""

import numpy as np

from .._estimands.flags import borderline_notes, flag_notes, flags
from .._estimands.functionals import Functionals
from .._estimands.robustness import overall_means, robustness_value
from .._estimands.statements import samples_of
from .._estimators.base.fit import Ability, Fit
from .._report.tables import MOST_ROWS, Report, formatted, interval_names, sections

TITLES = {
    "means": "Ecological Inference Results",
    "conditional": "Conditional Shares",
    "counts": "Numbers of People",
    "contrast": "Contrasts",
    "ratio": "Ratios",
}


def estimates_report(estimates: Functionals, alpha: float, notes: list[str], full: bool) -> Report:
    if estimates.regions.count > 1 and len(estimates.values) > MOST_ROWS:
        shown = f"These are the first {MOST_ROWS} of {len(estimates.values):,} estimates"
        notes = [f"{shown}; summary_frame() has them all.", *notes]
        estimates = estimates.take(range(MOST_ROWS))
    fit, (lower, upper) = estimates.fit, estimates.interval(alpha)
    columns = {"estimate": estimates.values, "std_err": estimates.std_err}
    if estimates.is_comparison and Ability.DRAWS in fit.abilities:
        columns["above"] = np.heaviside(samples_of(estimates) - estimates.null, 0).mean(axis=0)
    elif estimates.is_comparison:
        columns |= dict(zip(("t", "pvalue"), estimates.t_and_p()))
    columns |= {"ci_lower": lower, "ci_upper": upper}
    guide = [fit.guide]
    if Ability.SENSITIVITY in fit.abilities:
        null = estimates.null if estimates.is_comparison else overall_means(estimates)
        columns["robustness_value"] = robustness_value(estimates, null=null)
        guide = [_robustness_note(estimates, np.asarray(null))]
    if (share := estimates.uncertainty.data_share) is not None:
        columns["data_share"] = share
        guide.append(
            "data is the share of the prior's variance that the regression and any polls removed: "
            "near 0, an estimate rests on the prior and the units' totals; near 1, on the data."
        )
    if estimates.kind in ("means", "conditional") and np.isfinite(estimates.data.limits).any():
        columns["lower"], columns["upper"] = estimates.bounds
        guide.append("min and max are the bounds that hold with no assumption.")
    reasons = flags(estimates)
    frame = estimates.keys.frame(**columns, flag=reasons)
    names = interval_names(alpha) | {"pvalue": "P>|t|", "above": f"P(>{estimates.null:g})"}
    names |= {"data_share": "data", "lower": "min", "upper": "max"}
    names["robustness_value"] = f"RV({estimates.null:g})" if estimates.is_comparison else "RV(mean)"
    weak = [] if full else fit.notes_on_groups(estimates.groups_used)
    near = borderline_notes(estimates, (lower, upper)) if estimates.is_comparison else []
    every = [*flag_notes(estimates.keys.labels, reasons), *near, *weak, *notes, *guide]
    facts = _facts(fit) if full else []
    formula = estimates.data.specification.text
    return Report(TITLES[estimates.kind], facts, sections(frame, names), every, formula)


def _robustness_note(estimates: Functionals, null: np.ndarray) -> str:
    if estimates.is_comparison:
        effect = f"bring the estimate to {null:g}"
    else:
        distinct = np.unique(null[np.isfinite(null)].round(12))
        value = f" ({formatted(distinct)[0]})" if len(distinct) == 1 else ""
        effect = f"erase the group's difference from the mean for everyone{value}"
    return (
        "Intervals ignore confounding; method='calibrated' allows for it. RV (robustness value) is "
        "the share of the unexplained variation, in both the outcome and the groups' makeup, that "
        f"an omitted variable would need to explain to {effect}; near 0 is fragile."
    )


def _facts(fit: Fit) -> list[tuple[str, str]]:
    data = fit.data
    people = f"{data.sizes.sum():,.0f}" if data.has_sizes else "not given"
    return [("Method", fit.name), ("Units", f"{len(data.sizes):,}"), ("People", people), *fit.facts]
