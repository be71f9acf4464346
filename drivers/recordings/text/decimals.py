"""A short cut for the commonest table, whose cells are all like 12, -1.234 or 1.234e-05.

All cells are read at once, a character at a time, as integers without their points. Up to 15
digits, such an integer and a power of ten up to 1e22 are exact, so one operation gives the very
float that the cell means.
"""

import re

import numpy as np
from numpy.typing import NDArray

from drivers.recordings.base import Floats

_MAX_DIGITS = 15
_MAX_CHARS = _MAX_DIGITS + 2  # with a sign and a point
_POWERS = np.array([float(10**n) for n in range(23)])
_EXPONENT_BYTES = 4
_PROBE_CHARS = 200
_PLUS, _MINUS, _ZERO, _NEWLINE = b"+-0\n"

_Codes = NDArray[np.uint8]
_Indices = NDArray[np.intp]


def plain_decimals(text: str, delimiter: str, decimal: str, width: int) -> Floats | None:
    """Shape (rows, width), or None if anything else is in the text."""
    other = rf"[^-+\deE\n{re.escape(delimiter + decimal)}]|\d{{{_MAX_DIGITS}}}"
    if not text.isascii() or re.search(other, text[:_PROBE_CHARS]):
        return None
    # The margin lets every cell be read backwards from its end, as far as the longest reaches.
    codes = np.frombuffer(f"{'0' * _MAX_CHARS}{text}\n".encode(), np.uint8)
    breaks = codes[_MAX_CHARS:] == _NEWLINE
    ends = np.flatnonzero(breaks | (codes[_MAX_CHARS:] == ord(delimiter)))
    if len(ends) != width * np.count_nonzero(breaks) or not breaks[ends[width - 1 :: width]].all():
        return None
    lengths = ends.copy()
    lengths[1:] -= ends[:-1] + 1
    exponents = np.zeros(len(ends), np.int8)
    if "e" in text or "E" in text:
        exponents, taken = _exponents(codes, ends, lengths)
        ends, lengths = ends - taken, lengths - taken
    if lengths.max() > _MAX_CHARS or not (read := _integers(codes, ends, lengths, ord(decimal))):
        return None
    integers, decimals = read
    exponents -= decimals
    values = integers / _POWERS.take(np.negative(exponents, dtype=np.intp), mode="clip")
    if exponents.max() > 0:
        values *= _POWERS.take(exponents, mode="clip")
    for cell in np.flatnonzero(np.abs(exponents) >= len(_POWERS)):
        values[cell] = float(f"{integers[cell]:.0f}e{exponents[cell]}")
    return np.asarray(values.reshape(-1, width))


def _before(codes: _Codes, ends: _Indices, count: int) -> _Codes:
    """The character that stands `count` places before each end."""
    return codes[_MAX_CHARS - count :].take(ends, mode="clip")


def _exponents(codes: _Codes, ends: _Indices, lengths: _Indices) -> tuple[NDArray[np.int8], _Codes]:
    """The value of each exponent such as e-05, and the characters that it takes."""
    letter, sign, tens, units = (_before(codes, ends, n) for n in range(_EXPONENT_BYTES, 0, -1))
    tens, units = tens - _ZERO, units - _ZERO  # unsigned, so all but digits come out over 9
    found = (letter | 32 == ord("e")) & ((sign == _PLUS) | (sign == _MINUS))
    found &= (tens < 10) & (units < 10) & (lengths > _EXPONENT_BYTES)
    sizes = ((10 * tens + units) * found).astype(np.int8)
    return sizes - 2 * (sizes * (sign == _MINUS)), found * np.uint8(_EXPONENT_BYTES)


def _integers(
    codes: _Codes, ends: _Indices, lengths: _Indices, point: int
) -> tuple[Floats, NDArray[np.int8]] | None:
    """Each cell's signed digits, and how many follow its point. None if one is no number."""
    longest, short = int(lengths.max()), lengths.astype(np.int8)
    integers: NDArray[np.unsignedinteger] = np.zeros(len(ends), "u4" if longest < 10 else "u8")
    digits, points, signs, decimals = np.zeros((4, len(ends)), np.int8)
    negative = np.zeros(len(ends), bool)
    for count in range(longest, 0, -1):
        chars = _before(codes, ends, count) * (short >= count)
        is_digit, is_point, is_minus = chars - _ZERO < 10, chars == point, chars == _MINUS
        integers *= 1 + np.uint8(9) * is_digit
        integers += (chars - _ZERO) * is_digit
        digits += is_digit
        points += is_point
        decimals += is_point * np.int8(count - 1)
        signs += (is_minus | (chars == _PLUS)) & (short == count)
        negative |= is_minus
    sound = (digits + points + signs == short) & (points < 2) & (digits > 0)
    if not sound.all() or digits.max() > _MAX_DIGITS:
        return None
    return integers.astype(np.float64) * (1 - np.int8(2) * negative), decimals
