import math

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import depend as dp
from depend.display.digits import with_limits
from depend.display.summary import Table
from scenarios import tmr


@pytest.mark.parametrize(
    ("given_", "shown"),
    [
        ((0.0011872, 0.00062691, 0.0022785), ("0.0012", "0.00063", "0.0023")),
        ((0.09937, 0.097522, 0.10124), ("0.0994", "0.0975", "0.1012")),
        ((83_413.2, 79_566.1, 88_030.9), ("83,000", "80,000", "88,000")),
        ((2.9238e-8, 2.8984e-8, 2.9492e-8), ("2.924e-08", "2.898e-08", "2.949e-08")),
        ((9.97e-8, 9.1e-8, 1.09e-7), ("1.00e-07", "9.1e-08", "1.09e-07")),
        ((0.999_999_3, 0.999_998_6, 0.999_999_97), ("0.9999993", "0.9999986", "0.99999997")),
        ((0.0, 0.0, 3.688e-4), ("0", "0", "0.00037")),
        ((3.1, 0.5, 4321.5), ("3.1", "0.50", "4,300")),
        ((3.0981, 0.0, math.inf), ("3.1", "0", "inf")),
        ((-0.00562, -0.006433, -0.004807), ("-0.0056", "-0.0064", "-0.0048")),
        ((27.0, 16.0, 43.0), ("27", "16", "43")),
        ((0.123456789,) * 3, ("0.12346",) * 3),
        ((math.nan,) * 3, ("n/a",) * 3),
    ],
)
def test_the_interval_sets_the_digits(given_, shown):
    assert with_limits(*given_) == shown


@given(st.floats(-40, 40), st.floats(-9, 0), st.floats(-9, 2))
def test_rounding_moves_a_limit_by_at_most_a_sixth_of_its_margin(size, below, above):
    value = 1.2345678 * 10**size
    low, high = value * (1 - 10**below), value * (1 + 10**above)
    _, shown_low, shown_high = (float(x.replace(",", "")) for x in with_limits(value, low, high))
    assert abs(shown_low - low) <= (value - low) / 5.99
    assert abs(shown_high - high) <= (high - value) / 5.99


def test_a_table_keeps_its_exact_columns_and_rounds_the_rest():
    columns = ["x_low", "x_high", "rate", "rate_low", "rate_high", "mean"]
    table = Table("", columns, [(1.2345, 2.3456, 0.66143, 0.27988, 1.5095, 0.18137)], exact=2)
    assert table.cells() == [["1.2345", "2.3456", "0.66", "0.28", "1.5", "0.181"]]


def test_files_keep_every_digit(tmp_path):
    result = dp.simulate(tmr.build(), horizon=1000)
    result.to_csv(tmp_path / "result.csv")
    assert pd.read_csv(tmp_path / "result.csv")["low"][0] == pytest.approx(
        result["unreliability"].low, rel=1e-12
    )
