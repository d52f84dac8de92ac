"""Mixed logits on very unequal panels, and in willingness-to-pay space."""

from functools import partial

import numpy as np
import pandas as pd
from released import VERSION, released
from workloads import Workload, fitted


def panels(longest, scale):
    rng, persons = np.random.default_rng(0), int(1_500 * scale)
    person = np.repeat(np.arange(persons), np.r_[longest, np.full(persons - 1, 4)])
    price, size = rng.standard_normal((2, len(person), 3))
    worth, value = np.exp(rng.normal(0, 0.5, persons)), rng.normal(1, 1, persons)
    utility = worth[person, None] * (value[person, None] * size - price)
    utility += rng.gumbel(size=utility.shape)
    case, alt = np.indices(utility.shape).reshape(2, -1)
    chosen = utility.argmax(axis=1)[case] == alt
    columns = {"person": person[case], "case": case, "alt": alt, "chosen": chosen}
    return pd.DataFrame({**columns, "price": price.ravel(), "size": size.ravel()})


def mixed_logit(data, **options):
    import econest as ee

    options |= {"panel": "person", "random": {"price": "neglognormal", "size": "normal"}}
    build = partial(ee.MixedLogit.from_formula, "chosen ~ price + size | 0", draws=512, **options)
    return lambda: fitted(build(data).fit())


in_money = partial(mixed_logit, price="price")
WORKLOADS = {
    "unbalanced": Workload(
        "Mixed logit, 1,500 panels of 4 and one of 300", partial(panels, 300),
        mixed_logit, released(mixed_logit), VERSION, 3,
    ),
    "wtp": Workload(
        "Mixed logit in WTP space, 1,500 x 4 x 3", partial(panels, 4),
        in_money, released(in_money), VERSION, 3,
    ),
}  # fmt: skip
