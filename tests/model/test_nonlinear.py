import itertools
import math

import numpy as np
import pytest
from support import exact

import depend as dp
from depend.model.system import lowered

FUNCTIONS = [
    lambda f, x, y: x * y,
    lambda f, x, y: (x - 0.5) * (y + 2) * x,
    lambda f, x, y: y / (x + 4),
    lambda f, x, y: f.min(1, 3 / y) * x,
    lambda f, x, y: f.max(x * 20, y * y, 7),
    lambda f, x, y: math.floor((y + 1) / 3) + math.ceil(x / 7),
    lambda f, x, y: x // 2 + x % 3 + 20 // (y + 1),
    lambda f, x, y: 2**x + y**2 + abs(x - y),
    lambda f, x, y: f.where(x > y / 3, 1e-30, y * 0.1),
    lambda f, x, y: 1 * (x * 0.25 + y / 3 >= 1.25) + 2 * (x * math.pi < y * math.e),
    lambda f, x, y: 1 * (y / (x + 4) + 1 / (y + 1) > 1.3),
    lambda f, x, y: f.where(y > 0, x / y, -1),
]


class Python:
    min, max = min, max

    @staticmethod
    def where(condition, yes, no):
        return yes if condition else no


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("function", FUNCTIONS)
def test_an_expression_has_pythons_value_in_every_state(function):

    for a, b in itertools.product(range(-3, 5), (0, 1, 2, 5, 11)):
        net = dp.Net()
        x, y = (
            net.variable("x", initial=a, minimum=-3, maximum=4),
            net.variable("y", initial=b, maximum=11),
        )
        net.reward("value", function(net, x, y))
        made = lowered(dp.System(net, up=True))
        (terms, constant), values = made.rewards["value"], made.initial_values()
        truth = function(Python, np.float64(a), np.float64(b))
        assert constant + sum(w * values[k] for k, w in terms) == pytest.approx(
            truth, 1e-12, 1e-13 * (truth == 0)
        )


def test_a_product_of_wide_ranges_needs_few_gates():
    """An epidemic among 3: the infections take 1 / 2 and then 1 / 2 on average."""
    net = dp.Net()
    ill, well = (
        net.variable("ill", initial=1, maximum=10**6),
        net.variable("well", initial=2, maximum=10**6),
    )
    net.activity(
        "infects", dp.Exponential(rate=1), speed=ill * well, effects=[ill.add(1), well.add(-1)]
    )
    system = dp.System(net, up=well > 0)
    assert len(lowered(system).nodes) < 500 and dp.solve(system, "mttf") == exact(1)


def test_refusals():
    net = dp.Net()
    free, small = net.variable("free"), net.variable("small", maximum=3)
    for function in (lambda: free * small, lambda: 1 / free):
        with pytest.raises(
            dp.InputError, match="'free' is in a nonlinear expression, so needs a maximum"
        ):
            function()
    with pytest.raises(dp.InputError, match="undefined for some values"):
        net.reward("ratio", 1 / small)
    with pytest.raises(dp.InputError, match="whole numbers"):
        small.set(2 / (small + 1))
