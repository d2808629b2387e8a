"""A part that wears out, whose failure costs ten times a planned replacement: at what age to replace it?

depend optimize age-replacement --minimize cost --between age=100,1000
"""

import depend as dp

HORIZON = 1_000_000
RUNS = 500
MEASURE = "cost"


def build(
    age: float = 350.0, shape: float = 2.5, scale: float = 1000.0, failure_cost: float = 10.0
) -> dp.System:
    part = dp.Component("part", failure=dp.Weibull(shape=shape, scale=scale), repair=dp.Constant(0))
    return dp.System(
        part,
        maintenance=[
            dp.AgeReplacement("replacement", [part], age=age, cost=1),
            dp.Costs("costs", [part], failure_cost=failure_cost),
        ],
    )
