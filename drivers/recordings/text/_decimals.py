"""A short cut for the commonest table, in which every cell is a plain decimal such as -1.234.

Without its point a cell is an integer, which parses several times faster. Up to 15 digits, that
integer and its power of ten are exact, so their quotient is the very float that the cell means.
"""

import numpy as np

from drivers.recordings.base import Floats

_MAX_DIGITS = 15
_POWERS = np.array([float(10**n) for n in range(_MAX_DIGITS + 1)])
_PROBE_BYTES = 200


def plain_decimals(text: str, delimiter: str, decimal: str, width: int) -> Floats | None:
    """Shape (rows, width), or None if anything else is in the text."""
    marks = f"{delimiter}{decimal}".encode()
    allowed = b"0123456789-\n" + marks
    if not text.isascii() or text[:_PROBE_BYTES].encode().translate(None, allowed):
        return None
    data = f"{text}\n".encode()
    codes = np.frombuffer(data, np.uint8)
    points = np.flatnonzero(codes == marks[1])
    breaks = codes == ord("\n")
    ends = np.flatnonzero(breaks | (codes == marks[0]))
    if not len(points) == len(ends) == width * np.count_nonzero(breaks):
        return None
    places, lengths = ends - points - 1, np.diff(ends, prepend=-1) - 1
    if (
        lengths.max() > _MAX_DIGITS + 1
        or places.min() < 1
        or (lengths - places).min() < 2  # each point lies in its own cell, after something
        or not breaks[ends[width - 1 :: width]].all()
    ):
        return None
    line = data[:-1].translate(bytes.maketrans(b"\n" + marks[:1], b",,"), marks[1:])
    signs = np.count_nonzero(codes[ends - lengths] == ord("-"))
    if line.translate(None, b"0123456789,") != b"-" * signs:
        return None
    values = np.fromstring(line, np.int64, sep=",") / _POWERS[places]
    return np.asarray(values.reshape(-1, width))
