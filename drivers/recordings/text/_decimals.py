"""A short cut for the commonest table, whose cells are all like 12, -1.234 or 1.234e-05.

Without its point a cell is an integer, which parses several times faster. Up to 15 digits, that
integer and a power of ten up to 1e22 are exact, so one operation gives the very float that the
cell means.
"""

import re

import numpy as np
from numpy.typing import NDArray

from drivers.recordings.base import Floats

_MAX_DIGITS = 15
_POWERS = np.array([float(10**n) for n in range(23)])
_EXPONENT_BYTES = 4
_PROBE_CHARS = 200
_PLUS, _MINUS, _ZERO, _NEWLINE = b"+-0\n"


def plain_decimals(text: str, delimiter: str, decimal: str, width: int) -> Floats | None:
    """Shape (rows, width), or None if anything else is in the text."""
    other = rf"[^-+\deE\n{re.escape(delimiter + decimal)}]|\d{{{_MAX_DIGITS}}}"
    if not text.isascii() or len(text) < _EXPONENT_BYTES or re.search(other, text[:_PROBE_CHARS]):
        return None
    codes = np.frombuffer(bytearray(f"{text}\n", "ascii"), np.uint8)
    breaks = codes == _NEWLINE
    ends = np.flatnonzero(breaks | (codes == ord(delimiter)))
    rows = np.count_nonzero(breaks)
    if len(ends) != width * rows or not breaks[ends[width - 1 :: width]].all():
        return None
    starts = np.append(0, ends[:-1] + 1)
    codes[ends] = ord(",") if decimal != "," else ord(";")
    separator = chr(codes[-1])
    exponents, stops = np.zeros(len(ends), np.intp), ends
    if "e" in text or "E" in text:
        exponents, stops = _take_exponents(codes, starts, ends)

    points = np.flatnonzero(codes == ord(decimal))
    cells = np.arange(len(ends)) if len(points) == len(ends) else np.searchsorted(ends, points)
    if (points < starts[cells]).any() or (points >= stops[cells]).any() or 0 in np.diff(cells):
        return None
    signed = (codes[starts] == _MINUS) | (codes[starts] == _PLUS)
    digits = stops - starts - signed
    digits[cells] -= 1
    line = codes[:-1].tobytes().translate(None, decimal.encode())
    # All that is left must be the signs, and the blanks that stand for exponents.
    rest = len(line.translate(None, f"0123456789{separator}".encode()))
    expected = np.count_nonzero(signed) + (ends - stops).sum()
    if rest != expected or digits.min() < 1 or digits.max() > _MAX_DIGITS:
        return None

    integers = np.fromstring(line, np.int64, sep=separator)
    exponents[cells] -= stops[cells] - points - 1
    values = integers / _POWERS.take(-exponents, mode="clip")
    if exponents.max() > 0:
        values *= _POWERS.take(exponents, mode="clip")
    for cell in np.flatnonzero(np.abs(exponents) >= len(_POWERS)):
        values[cell] = float(f"{integers[cell]}e{exponents[cell]}")
    return np.asarray(values.reshape(-1, width))


def _take_exponents(
    codes: NDArray[np.uint8], starts: NDArray[np.intp], ends: NDArray[np.intp]
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Blanks each exponent such as e-05. Gives their values, and where the cells now stop."""
    at = np.maximum(ends - _EXPONENT_BYTES, 0)
    letter, sign, tens, units = (codes[offset:][at] for offset in range(_EXPONENT_BYTES))
    tens, units = tens - _ZERO, units - _ZERO  # unsigned, so all but digits come out over 9
    found = (letter | 32 == ord("e")) & ((sign == _PLUS) | (sign == _MINUS))
    found &= (tens < 10) & (units < 10) & (at > starts)
    blanked = at[found]
    for offset in range(_EXPONENT_BYTES):
        codes[offset:][blanked] = ord(" ")
    sizes = ((10 * tens + units) * found).astype(np.intp)
    return np.where(sign == _MINUS, -sizes, sizes), np.where(found, at, ends)
