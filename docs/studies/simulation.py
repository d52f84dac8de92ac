"""The Monte Carlo study of the manual's page on simulation: ``python docs/studies/simulation.py``.

It writes its table beside itself.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import econest as ee

TRUTH = {"price": -1.0, "size": 1.0, "sd.size": 1.5}
PERSONS, SITUATIONS, REPS = 500, 3, 200
ESTIMATORS = [("MSL", 5), ("MSL", 20), ("MSL", 100), ("MSM", 5), ("MSS", 5)]


def simulate(rng):
    """Return choices among three alternatives, and a seed for the estimator's draws."""
    shape = (PERSONS, SITUATIONS, 3)
    price, size = rng.normal(size=(2, *shape))
    taste = rng.normal(TRUTH["size"], TRUTH["sd.size"], (PERSONS, 1, 1))
    utility = TRUTH["price"] * price + taste * size + rng.gumbel(size=shape)
    person, case, alt = np.indices(shape)
    chosen = utility == utility.max(axis=2, keepdims=True)
    columns = {"person": person, "case": case, "alt": alt, "chosen": chosen}
    columns.update(price=price, size=size)
    data = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return data, int(rng.integers(2**32))


def study(method, draws, reps=REPS):
    """Run one estimator on the same simulated data sets as all the others."""

    def estimate(sample):
        data, seed = sample
        model = ee.MixedLogit.from_formula(
            "chosen ~ price + size | 0",
            data,
            random={"size": "normal"},
            panel="person",
            draws=ee.Draws(draws, "random", seed),
        )
        if method == "MSS":
            return ee.MSS(model, counts=1).fit()
        return (ee.MSM(model) if method == "MSM" else model).fit()

    return ee.monte_carlo(simulate, estimate, TRUTH, reps, rng=0, n_jobs=1)


def main():
    """Write the table."""
    lines = [
        ".. csv-table::",
        "    :header: Estimator, Draws, Failed, Parameter, Bias, RMSE, SE / SD, Coverage",
        "",
    ]
    for method, draws in ESTIMATORS:
        found = study(method, draws)
        stub = f"{method}, {draws}, {found.failed}"
        for name, row in found.summary_frame().iterrows():
            lines.append(
                f"    {stub}, ``{name}``, {row.bias:.3f} ({row.bias_mcse:.3f}), {row.rmse:.3f}, "
                f"{row.se_ratio:.2f} ({row.se_ratio_mcse:.2f}), "
                f"{row.coverage:.1%} ({100 * row.coverage_mcse:.1f})"
            )
            stub = ", , "
            sys.stdout.write(lines[-1] + "\n")
    Path(__file__).with_name("simulation_table.inc").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
