"""Reads a whole recording, for tests of the readers."""

from dataclasses import dataclass

import numpy as np

from drivers.recordings import blamed_on, open_recording


@dataclass
class Contents:
    names: list
    rate_hz: float | None
    samples: np.ndarray
    gaps: list  # (samples before, samples lost)
    notes: list
    flaw: str


def read_all(path):
    with blamed_on(path):
        recording = open_recording(path)
        try:
            chunks = list(recording.read(range(len(recording.signals))))
        finally:
            recording.close()
    starts = np.cumsum([0] + [chunk.samples.shape[1] for chunk in chunks])
    samples = np.concatenate([chunk.samples for chunk in chunks], axis=1)
    np.testing.assert_array_equal([signal.first for signal in recording.signals], samples[:, 0])
    return Contents(
        [signal.name for signal in recording.signals],
        recording.signals[0].rate_hz,
        samples,
        [(n, round(c.lost)) for n, c in zip(starts, chunks, strict=False) if c.lost is not None],
        recording.notes,
        recording.flaw,
    )


def read_text(folder, text, encoding="utf-8"):
    path = folder / "recording.csv"
    path.write_bytes(text.encode(encoding))
    return read_all(path)
