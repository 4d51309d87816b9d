"""``python -m ecoinf``: the README's example, to show that the installation works."""

import ecoinf


def main() -> None:
    data = ecoinf.datasets.precincts()
    model = ecoinf.ei("ybar ~ x_white + x_black | lat + lon", data, total="n")
    truth = " and ".join(f"{value:.3f}" for value in data.attrs["truth"].values())
    print("What share of white and of Black adults support a candidate?")
    print(f"In these simulated precincts the true shares are {truth}.")
    print("The formula leaves out a confounder, density, as real analyses do unawares.")
    print("\nThe paper's estimator, which assumes that nothing was left out:\n")
    print(model.fit().summary())
    print("\nThe calibrated estimator, which allows for it:\n")
    print(model.fit(method="calibrated").summary())


if __name__ == "__main__":
    main()
