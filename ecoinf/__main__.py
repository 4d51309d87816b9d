"""``python -m ecoinf``: a short analysis of real data, to show that the installation works."""

import ecoinf


def main() -> None:
    print("What share of each ethnic group scored above the national median in math?")
    print("Only the totals of 303 California school districts (1998) are known.\n")
    formula = "above_median ~ hispanic + black + asian + white_other | low_income + spending"
    results = ecoinf.ei(formula, ecoinf.datasets.schools(), total="n").fit()
    print(results.summary(), end="\n\n")
    print(results.contrast("hispanic - white_other").summary())


if __name__ == "__main__":
    main()
