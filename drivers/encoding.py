"""Bytes into text, for configs and recordings alike."""

from typing import NamedTuple

from charset_normalizer import from_bytes

# Latin-1 takes the five bytes that Windows-1252 leaves undefined, so one candidate always fits.
LEGACY_ENCODINGS = ("cp1252", "latin_1")


class Decoded(NamedTuple):
    text: str  # without its byte-order mark
    encoding: str


def decode(data: bytes) -> Decoded:
    """UTF-8, UTF-16 or UTF-32 with a byte-order mark, UTF-8 without one, or Windows-1252."""
    # A few names above a table of numbers are too little to judge a language by: left to do so,
    # the library takes some sound UTF-8 for Windows-1252. Sampling one character, and rejecting
    # nothing for its looks, leaves the choice to which candidates can decode the bytes.
    match = from_bytes(
        data,
        cp_isolation=["utf_8", "utf_16", "utf_32", *LEGACY_ENCODINGS],
        steps=1,
        chunk_size=1,
        threshold=float("inf"),
        preemptive_behaviour=False,
    )[0]
    return Decoded(str(match), match.encoding)
