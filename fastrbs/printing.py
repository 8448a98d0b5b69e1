"""Numbers as text."""

import math

_MOST_DIGITS = 6  # of a value; the light is followed in single precision
_LARGEST_ERROR = 10  # times the value; rounded to the digits of a larger error, the value would read as zero


def with_error(value: float, error: float) -> str:
    """A value and its error, both rounded to the error's second digit: "42 ± 17", or "(1.260 ± 0.031)e+07"."""
    if not (math.isfinite(value) and 0 < error <= _LARGEST_ERROR * abs(value)):
        return f"{value:.4g} ± {float(f'{error:.2g}'):g}"
    leading = math.floor(math.log10(max(abs(value), error)))
    last = max(math.floor(math.log10(float(f"{error:.2g}"))) - 1, leading + 1 - _MOST_DIGITS)
    exponent = 0 if -4 <= leading <= 4 else leading
    # An error that is under the last digit is rounded up to it, so that it does not read as zero.
    value, error = (round(number, -last) / 10**exponent for number in (value, max(error, 10.0**last)))
    text = f"{value + 0:.{max(exponent - last, 0)}f} ± {error:.{max(exponent - last, 0)}f}"
    return f"({text})e{exponent:+03d}" if exponent else text
