"""Numbers, units and tables as text."""

import math
import re
from collections.abc import Sequence

_MOST_FITS = 12
"""The fits of more outputs than this would not fit on a line."""
_SWAMPED = 100
"""Beside an error this many times its size, a value would round to nothing, so each gets two digits of its own."""
_MOST_DECIMALS = 9
"""A value has at most this many digits after its first, however small its error; more cannot be read."""
_PLAIN_POWERS = range(-4, 6)
"""The powers of ten that are written without an exponent, as in the format "g"."""


def printable(text: str) -> str:
    """Without control characters, which could drive a terminal or break a picture, and bytes that are no letters."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", "?", text)


def plus_minus(value: float, error: float) -> str:
    """The value to the two digits of its error."""
    if error == 0:
        return f"{value:.6g} (fixed)"
    if error > _SWAMPED * abs(value):
        return f"{value:.2g} ± {error:.2g}"
    power = math.floor(math.log10(max(abs(value), error)))
    last = max(math.floor(math.log10(error)) - 1, power - _MOST_DECIMALS)
    if power in _PLAIN_POWERS and last <= 1:
        return (
            f"{value:.{max(-last, 0)}f} ± {error:.{max(-last, 0)}f}"
            if error >= 10.0**last
            else f"{value:.10g} ± {error:.1g}"
        )
    return f"{value:.{power - last}e} ± {error:.1e}"


def gain_unit(y: str, u: str, seconds: int = 0) -> str:
    """The output's unit `y` over the input's `u`, times a power of seconds."""
    ratio = (
        "/".join(f"({unit})" if set(unit) & set("/ *·") else unit for unit in (y or "[y]", u or "[u]"))
        if y or u
        else ""
    )
    time = {0: "", 1: "s"}.get(abs(seconds), f"s^{abs(seconds)}")
    if not time:
        return ratio
    return f"{ratio or '1'}/{time}" if seconds < 0 else f"{ratio} {time}".strip()


def headline(fits: Sequence[float], poles: int, iterations: int, converged: bool, trusted: bool) -> str:
    """One line on how a fit ended. `fits` has each output's, in per cent."""
    each = f" ({', '.join(f'{fit:.1f}' for fit in fits)})" if 1 < len(fits) <= _MOST_FITS else ""
    count = f"{iterations} iteration{'s' * (iterations != 1)}"
    ending = f"converged in {count}" if converged else f"NOT converged after {count}"
    return (
        f"fit {sum(fits) / len(fits):.2f} %{each}, {poles} poles, {ending}, {'trusted' if trusted else 'NOT trusted'}"
    )


def aligned(cells: Sequence[Sequence[str]]) -> list[str]:
    """Rows of text in aligned columns."""
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in cells]


def percent(share: float) -> str:
    """A share as a percentage with two digits."""
    return f"{float(f'{100 * share:.2g}'):g} %"
