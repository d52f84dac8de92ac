import numpy as np
import pandas as pd

import econest as ee
from tests.cases import Case, Formula

TRAVEL = "choice ~ gc + ttme | hinc"
IDS = {"case": "individual", "alt": "mode"}


def travel():
    return ee.datasets.load("travelmode")


def travellers():
    return travel().query("choice == 1").reset_index(drop=True)


def panel(tastes=None, persons=120, situations=5, seed=0):
    """Choices among three alternatives; ``tastes(rng, persons)`` gives those of price and size."""
    rng = np.random.default_rng(seed)
    shape = (persons, situations, 3)
    attributes = rng.normal(size=(*shape, 2))
    own = tastes(rng, persons) if tastes else rng.normal([-1, 1], [0.7, 1], (persons, 2))
    utility = np.einsum("ntjk,nk->ntj", attributes, own) + rng.gumbel(size=shape)
    person, wave, alt = np.indices(shape).reshape(3, -1)
    return pd.DataFrame(
        {
            "person": person,
            "wave": wave,
            "case": person * situations + wave,
            "alt": np.array(["a", "b", "c"])[alt],
            "chosen": (utility == utility.max(axis=2, keepdims=True)).ravel() * 1,
            "price": attributes[..., 0].ravel(),
            "size": attributes[..., 1].ravel(),
        }
    )


def long(name, data, build, regressor, null):
    unit = "person" if data is panel else "individual"
    return Case(name, data, build, None, regressor, null, unit=unit)


def mixed(name, **options):
    formula, shared = "chosen ~ price + size | 0", {"panel": "person", "draws": 64}
    build = Formula(ee.MixedLogit.from_formula, formula, **shared, **options)
    return long(name, panel, build, "size", "size = 1")


conditional = Formula(ee.ConditionalLogit.from_formula, TRAVEL, **IDS)
nested = Formula(ee.NestedLogit.from_formula, TRAVEL, nests={"public": ["bus", "train"]}, **IDS)
multinomial = Formula(ee.MNLogit.from_formula, "mode ~ hinc + psize")

CASES = [
    long("ConditionalLogit", travel, conditional, "ttme", "gc = -0.01"),
    long("NestedLogit", travel, nested, "ttme", "gc = -0.01"),
    Case("MNLogit", travellers, multinomial, None, "hinc", "hinc:bus = hinc:train"),
    mixed("MixedLogit", random={"price": "normal", "size": "normal"}),
    mixed(
        "MixedLogit, correlated in willingness-to-pay space",
        random={"price": "neglognormal", "size": "normal"},
        correlated=True,
        price="price",
    ),
]
