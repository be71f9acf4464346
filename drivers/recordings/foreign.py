"""Formats that are not read, so that a sound file is never called damaged."""

import re

from drivers.errors import InputError

EXPORT = "export it as WAV, CSV, MATLAB, TDMS, UFF58, LabVIEW .lvm or COMTRADE"
_SHEET = "save the sheet as CSV"
_UNPACK = "unpack it first"
_AUDIO = "convert it to WAV"
_LOSSY = "it has lost the faint lines that show a fault, so record as WAV"

# (how the file begins, what it is, the remedy)
_BY_CONTENT = (
    (rb"PK\x03\x04", "a workbook or a zip archive", f"{_SHEET}, or unpack the archive"),
    (rb"\xd0\xcf\x11\xe0", "an Excel workbook", _SHEET),
    (rb"\x1f\x8b", "compressed with gzip", _UNPACK),
    (rb"BZh\d1AY", "compressed with bzip2", _UNPACK),
    (rb"\xfd7zXZ", "compressed with xz", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", _UNPACK),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"fLaC", "FLAC audio", _AUDIO),
    (rb"FORM....AIF[FC]", "AIFF audio", _AUDIO),
    (rb"caff\x00", "Core Audio (CAF)", _AUDIO),
    (rb"\.snd\x00", "Sun audio (AU)", _AUDIO),
    (rb"OggS", "Ogg audio", _LOSSY),
    (rb"ID3[\x02-\x04]|\xff[\xfb\xf3\xf2\xe3]", "MP3 audio", _LOSSY),
    (rb"\x00...ftyp", "MP4 audio or video", _LOSSY),
    (rb"\x89HDF\r\n", "an HDF5 file", EXPORT),
    (rb"CDF[\x01\x02\x05]", "a NetCDF file", EXPORT),
    (rb"\x93NUMPY", "a NumPy array (.npy)", EXPORT),
    (rb"\x80[\x04\x05]\x95", "a Python pickle", EXPORT),
    (rb"PAR1", "a Parquet file", EXPORT),
    (rb"ARROW1|FEA1", "an Arrow or Feather file", EXPORT),
    (rb"SQLite format 3", "an SQLite database", EXPORT),
    (rb"(MDF     |UnFinMF )\d", "an ASAM MDF file", EXPORT),
    (rb"\|CF,\d", "an imc FAMOS file", EXPORT),
    (rb"(#9\d{9})?WAVEDESC", "a LeCroy waveform", EXPORT),
    (rb"..:WFM#|:WFMP(RE)?:", "a Tektronix waveform", EXPORT),
    (rb"# Created by Octave|Octave-1-[LB]", "in Octave's own format", "save it with -v7"),
    (rb"%PDF-", "a PDF document", EXPORT),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a", "a picture (PNG, JPEG or GIF)", EXPORT),
    (rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html)", "an XML or HTML document", EXPORT),
    (rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"|\s*\[\s*\[', "a JSON document", EXPORT),
)
# For formats with no mark of their own. These count only if the content is not text.
_BY_SUFFIX = {
    ".wdq": "a WinDaq recording",
    ".wdh": "a WinDaq recording",
    ".dxd": "a Dewesoft recording",
    ".d7d": "a Dewesoft recording",
    ".dmd": "a Dewetron recording",
    ".wdf": "a Yokogawa waveform",
    ".wvf": "a Yokogawa waveform",
    ".wfm": "an oscilloscope's own waveform",
    ".psdata": "a PicoScope recording",
    ".tdx": "the data of an NI TDM file",
    ".tar": "a tar archive",
}


def refuse_foreign(start: bytes, suffix: str) -> None:
    if suffix == ".npz" and start.startswith(b"PK"):
        return
    for magic, what, remedy in _BY_CONTENT:
        if re.match(magic, start, re.DOTALL):
            raise not_read(what, remedy)
    if suffix in _BY_SUFFIX and b"\0\0" in start:
        raise not_read(_BY_SUFFIX[suffix])


def not_read(what: str, remedy: str = EXPORT) -> InputError:
    return InputError(f"is {what}, a format that is not read; {remedy}")
