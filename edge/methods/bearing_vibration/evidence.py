"""A family of lines as numbers, as a sentence and as pictures."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge.dsp.signals import Real
from edge.dsp.vibration.order_lines import CLEAR_NATS
from edge.faults import FAULTS
from edge.findings import Plot
from edge.machine import Bearing
from edge.methods.bearing_vibration.candidates import carried_by
from edge.methods.bearing_vibration.families import HARMONICS, Family, MapReading, ma_slice
from edge.methods.bearing_vibration.mapper import Mapped

LINE_POINTS = 400
MAP_COLUMNS = 160


def broadband(reading: MapReading, family: Family) -> float:
    """The family's coherence over the whole spectrum."""
    return reading.lines.in_band(-1, family.order)


def _loudest_carrier_hz(reading: MapReading, family: Family) -> float:
    """The middle of the narrowest band, within the family's own, where its line is strongest."""
    lines, (low_hz, high_hz) = reading.lines, reading.lines.map.bands_hz[family.band]
    slices_hz = lines.map.bands_hz[: lines.map.slices]
    within = np.flatnonzero((slices_hz[:, 0] >= low_hz) & (slices_hz[:, 1] <= high_hz))
    strengths = lines.strength(within, np.full(len(within), family.order))
    return float(slices_hz[within[strengths.argmax()]].mean())


def numbers(
    reading: MapReading, family: Family, bearing: Bearing, speed_hz: float
) -> dict[str, Any]:
    lines, shaft, fault = reading.lines, reading.speed_factor, family.subject.fault
    nominal = bearing.orders.by_fault()[fault]
    strengths, nats = lines.comb(family.band, family.order * np.arange(1, HARMONICS + 1))
    carrier = carried_by(bearing, fault)
    step = shaft if carrier == "shaft" else bearing.orders.cage * family.order / nominal
    _, beside = lines.comb(family.band, family.order + step * np.array([-2, -1, 1, 2]))
    slice_hz = lines.map.bands_hz[ma_slice(lines, family.order, shaft)].mean()
    return {
        "order": round(family.order / shaft, 3),
        "nominal_order": round(nominal, 3),
        "frequency_hz": round(family.order * speed_hz, 2),
        "speed_rpm": round(60 * speed_hz * shaft, 1),
        "carrier_hz": round(_loudest_carrier_hz(reading, family)),
        "band_hz": [round(float(edge)) for edge in lines.map.bands_hz[family.band]],
        "ma_slice_hz": round(float(slice_hz)),
        "coherence": round(family.coherence, 3),
        "broadband_coherence": round(broadband(reading, family), 3),
        "harmonics": [h + 1 for h in range(HARMONICS) if nats[h] >= CLEAR_NATS],
        "harmonic_coherence": _rounded(strengths),
        "sidebands": int(np.count_nonzero(beside >= CLEAR_NATS)) if carrier else 0,
    }


def sentence(family: Family, bearing: Bearing, seen: dict[str, Any]) -> str:
    fault = family.subject.fault
    low_hz, high_hz = seen["band_hz"]
    sidebands = f" with {carried_by(bearing, fault)} sidebands" if seen["sidebands"] else ""
    heard = (
        f"{seen['channel']} hears impacts {seen['order']:.2f} times a revolution "
        f"({seen['frequency_hz']:.4g} Hz){sidebands}, ringing at {low_hz} to {high_hz} Hz "
        f"(coherence {seen['coherence']:.2f})."
    )
    rivals = " or ".join(f'the {FAULTS[f].name} of "{other}"' for f, other in family.rivals)
    if rivals:
        heard += f" This sensor cannot tell it from {rivals}, which would sound the same."
    return f"{heard} It may be {family.doubt}." if family.doubt else heard


def plots(reading: MapReading, band: int, bearing: Bearing, fault: str, channel: str) -> list[Plot]:
    spectrum = reading.lines.map
    orders = spectrum.orders / reading.speed_factor
    order = bearing.orders.by_fault()[fault]
    shown = orders < (HARMONICS + 0.5) * max(order, 1.0)
    marks = {"shaft": 1.0} | {FAULTS[f].name: at for f, at in bearing.orders.by_fault().items()}
    marks |= {f"{h} × {FAULTS[fault].name}": h * order for h in range(2, HARMONICS + 1)}
    marks = {name: round(at, 3) for name, at in marks.items() if at < orders[shown][-1]}
    axis, (low_hz, high_hz) = "Order of the bearing's shaft", spectrum.bands_hz[band]

    def line(title: str, label: str, values: NDArray[np.float32]) -> Plot:
        x, y = _thinned(orders[shown], values[shown], LINE_POINTS)
        return Plot(f"{channel}: {title}", axis, label, x, _rounded(y), marks=marks)

    x, rows = _thinned(orders[shown], spectrum.coherence[: spectrum.slices, shown], MAP_COLUMNS)
    carriers_hz = _rounded(spectrum.bands_hz[: spectrum.slices].mean(axis=1))
    z = _rounded(rows)
    return [
        line(
            f"coherence at {low_hz:.0f} to {high_hz:.0f} Hz", "Coherence", spectrum.coherence[band]
        ),
        Plot(
            f"{channel}: cyclic coherence",
            axis,
            "Carrier (Hz)",
            x,
            carriers_hz,
            z,
            "Coherence",
            marks,
        ),
        line("plain envelope spectrum", "Squared envelope over its mean", spectrum.envelope),
    ]


def impacts_plot(mapped: Mapped, band: int, order: float, channel: str) -> Plot:
    """For impacts of no described part. In hertz, since the speed may be wrong or unknown."""
    spectrum = mapped.lines.map
    x, y = _thinned(spectrum.orders * mapped.speed_hz, spectrum.coherence[band], LINE_POINTS)
    low_hz, high_hz = spectrum.bands_hz[band]
    title = f"{channel}: coherence at {low_hz:.0f} to {high_hz:.0f} Hz"
    marks = {"impacts": round(order * mapped.speed_hz, 2)}
    return Plot(title, "Rate of impacts (Hz)", "Coherence", x, _rounded(y), marks=marks)


def _thinned(
    orders: Real, values: NDArray[np.float32], most: int
) -> tuple[list[float], NDArray[np.float32]]:
    """The highest value of each stretch, so that no line is lost."""
    step = -(-len(orders) // most)
    starts = np.arange(0, len(orders), step)
    middles = orders[starts] + (step - 1) / 2 * orders[1]
    return _rounded(middles), np.maximum.reduceat(values, starts, axis=-1)


def _rounded(values: NDArray[np.floating[Any]]) -> Any:
    """As lists, short enough to store."""
    return values.astype(np.float64).round(3).tolist()
