"""Recordings as instruments write them: one reader for each format, chosen by content."""

import importlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from drivers.errors import InputError
from drivers.recordings.base import Recording, check_signal_count
from drivers.recordings.foreign import refuse_foreign

# (reader module, how the file begins, suffixes that promise the format). The rest is text.
FORMATS = (
    ("wav", rb"(RIFF|RIFX|RF64)....WAVE|riff\x2e\x91", (".wav", ".w64", ".rf64")),
    ("matlab.v73", rb"MATLAB 7\.3 MAT|.{124}\x00\x02IM", ()),
    ("matlab.v5", rb"MATLAB 5\.0 MAT|.{124}(\x00\x01IM|\x01\x00MI)", (".mat",)),
    ("tdms", rb"TDS[mh]", (".tdms",)),
    ("comtrade", rb"(?i).{0,3}--- *file type: *CFG", (".cfg", ".cff")),
    (
        "uff",
        rb"(\xef\xbb\xbf)?\s*    -1 *\r?\n {2,5}(58b |(15|18|55|58|82|151|164|1858|24\d\d) *\r?\n)",
        (".uff", ".unv", ".uf"),
    ),
    ("npz", rb"PK\x03\x04.{26}[^\0]+\.npy", (".npz",)),
)


@contextmanager
def blamed_on(path: Path) -> Iterator[None]:
    """Puts the file's name before whatever a reader has to say about it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror or error}); check the path and permissions"
        ) from error
    except MemoryError as error:
        raise InputError(f"{path}: does not fit in memory; export a shorter part") from error


def open_recording(path: Path) -> Recording:
    """Call this, and read from its result, inside `blamed_on`."""
    reader = importlib.import_module(f"{__name__}.{_format_of(path)}")
    recording: Recording = reader.load(path)
    try:
        check_signal_count(len(recording.signals))
        if not any(signal.samples for signal in recording.signals):
            why = "".join(f" ({note})" for note in recording.notes)
            raise InputError(f"holds no samples{why}; record or export it again")
    except InputError:
        recording.close()
        raise
    return recording


def _format_of(path: Path) -> str:
    if path.is_dir():
        raise InputError("is a directory; name a recording inside it")
    if path.exists() and not path.is_file():
        raise InputError("is a pipe or a device; save the recording to a file first")
    with path.open("rb") as file:
        start = file.read(256)
    if not start:
        raise InputError("is empty; record or copy it again")
    for name, magic, _ in FORMATS:
        if re.match(magic, start, re.DOTALL):
            return name
    suffix = path.suffix.lower()
    if suffix == ".dat" and any(path.with_suffix(s).is_file() for s in (".cfg", ".CFG")):
        return "comtrade"
    refuse_foreign(start, suffix)
    return next((name for name, _, suffixes in FORMATS if suffix in suffixes), "text")
