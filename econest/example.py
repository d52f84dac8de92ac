"""A first example: ``python -m econest.example`` fits a probit to the Mroz data."""

import econest as ee


def main() -> None:
    """Print the probit, its average partial effects and its hit rates."""
    women = ee.datasets.load("mroz")
    formula = "inlf ~ nwifeinc + educ + exper + I(exper**2) + age + kidslt6 + kidsge6"
    res = ee.Probit.from_formula(formula, women).fit()
    print(res.summary(), res.ape(), res.hit_rates(), sep="\n\n")


if __name__ == "__main__":
    main()
