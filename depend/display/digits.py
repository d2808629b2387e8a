"""How many digits of a number are worth printing."""

import math

EXACT_DIGITS, ESTIMATED_DIGITS = 5, 3
_FEWEST, _MOST = 2, 16
# A margin of error that begins with 1 or 2 gets two digits, and any other gets one. Rounding then moves
# a limit by at most a sixth of the margin.
_TWO_DIGITS_BELOW = 3
_SKEWED = 10  # a limit this many times farther off than the other is rounded by its own distance


def significant(number: float, digits: int) -> str:
    """`number` to so many digits, without an exponent from 1e-4 to 1e9."""
    if math.isnan(number):
        return "n/a"
    if 0.999 < number < 1:  # keep the digits after the nines
        return f"{number:.{min(min(digits - 1, 3) - _exponent(1 - number), _MOST)}f}"
    short = float(f"{number:.{digits}g}")
    if 10 ** min(digits - 1, 4) <= abs(short) < 1e9:
        return f"{number if digits >= EXACT_DIGITS or float(number).is_integer() else short:,.0f}"
    return f"{number:,.{digits}g}"


def with_limits(value: float, low: float, high: float) -> tuple[str, str, str]:
    """A value and its limits, each to the last digit that the interval supports."""
    if all(float(x).is_integer() and abs(x) < 1e6 for x in (value, low, high)):  # a count
        return f"{value:,.0f}", f"{low:,.0f}", f"{high:,.0f}"
    distances = (value - low, high - value)
    margins = [distance for distance in distances if 0 < distance < math.inf]
    if not margins:
        digits = EXACT_DIGITS if low == high else _FEWEST
        return significant(value, digits), significant(low, digits), significant(high, digits)
    margin = min(margins)
    below, above = (d if _SKEWED * margin < d < math.inf else margin for d in distances)
    return _within(value, margin), _within(low, below), _within(high, above)


def _within(number: float, margin: float) -> str:
    if not math.isfinite(number) or number in (0, 1):
        return significant(number, _FEWEST)
    place = _exponent(margin / _TWO_DIGITS_BELOW)
    if 0.9 < number < 1:  # it must not be rounded up to a certainty
        place = min(place, _exponent(1 - number))
    place = max(min(place, _exponent(number) - _FEWEST + 1), _exponent(number) - _MOST + 1)
    short = round(number, -place)
    if 1e-4 <= abs(short) < 1e9:
        return f"{short:,.{max(-place, 0)}f}"
    return f"{short:.{_exponent(short) - place}e}"


def _exponent(number: float) -> int:
    return int(f"{number:.15e}".partition("e")[2])
