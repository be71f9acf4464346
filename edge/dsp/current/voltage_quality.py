"""Which voltage sensors cannot be trusted, judged against each other and the currents."""

import cmath
import math
from statistics import median
from typing import Literal

from edge.dsp.phasors import Phasors
from edge.dsp.signals import Hop
from edge.machine import Machine

VoltageFault = Literal["invalid", "clipped", "dead", "reversed", "swapped", "mismatched", "unsure"]

DEAD_SHARE = 0.1  # of the strongest voltage
LEAST_FUNDAMENTAL = 0.2  # of a channel's RMS; even unfiltered switching leaves more
MISMATCH = 0.03  # negative sequence over positive; one sensor that reads 9 % low gives this
# A grid's unbalance draws at least this many times its share, of the full load.
LEAST_ADMITTANCE = 1.5
# A grid with 3 % of unbalance draws this share of the full load. With less current than that, the
# currents may truly turn backwards, so the voltages' order is "unsure" rather than "swapped".
GRID_DRAW = 0.2
MOST_BEHIND_CONTROL = 0.2  # no short that a machine survives unbalances its voltages more


def voltage_faults(machine: Machine, hop: Hop) -> dict[int, VoltageFault]:
    """By row. While no current flows, the stator may rightly be dead, so nothing is said."""
    rows, phasors = machine.rows("voltage"), hop.phasors
    if not (rows and phasors and hop.track):
        return {}
    read: list[complex] = phasors.voltages.mean(axis=0).tolist()
    strongest = max(map(abs, read))
    # A converter's voltages may all have flat tops.
    flat = not machine.grid_tied and all(hop.quality[row].clipped for row in rows)
    faults: dict[int, VoltageFault] = {}
    for row, volts in zip(rows, read, strict=True):
        quality = hop.quality[row]
        if not quality.finite:
            faults[row] = "invalid"
        elif quality.stuck or abs(volts) <= max(
            DEAD_SHARE * strongest, LEAST_FUNDAMENTAL * math.sqrt(2) * quality.rms
        ):
            faults[row] = "dead"
        elif quality.clipped and not flat:
            faults[row] = "clipped"
    if faults or hop.track.phases != 3:
        return faults
    found = _wiring(read, phasors) or _gains(read, phasors, machine, hop.track.full_load_a)
    if machine.grid_tied and hop.track.amplitude_a < GRID_DRAW * hop.track.full_load_a:
        found = {index: "unsure" if it == "swapped" else it for index, it in found.items()}
    return {rows[index]: fault for index, fault in found.items()}


def _wiring(read: list[complex], phasors: Phasors) -> dict[int, VoltageFault]:
    strongest = max(map(abs, read))
    if len(read) == 2:
        apart_deg = abs(math.degrees(cmath.phase(read[0] / read[1])))
        if 40 < apart_deg < 80:  # the currents cannot tell which, as they may face either way
            return {1: "reversed"}
    elif abs(total := sum(read)) > strongest:
        flipped = [abs(total - 2 * volts) for volts in read]
        if min(flipped) < 0.3 * abs(total):
            return {flipped.index(min(flipped)): "reversed"}
    positive, negative, _ = map(abs, phasors.supply.mean(axis=0).tolist())
    if negative < 2 * positive:
        return {}
    # The sensor that is in its place is the one most nearly in line with its own current.
    currents = phasors.currents[:, 1].mean(axis=0).tolist()
    if phasors.line_to_line:
        currents = [currents[k] - currents[(k + 1) % 3] for k in range(3)]
    in_line = [abs(math.cos(cmath.phase(v / i))) for v, i in zip(read, currents, strict=False)]
    right = in_line.index(max(in_line)) if len(read) == 3 else None
    return {index: "swapped" for index in range(len(read)) if index != right}


def _gains(
    read: list[complex], phasors: Phasors, machine: Machine, full_load_a: float
) -> dict[int, VoltageFault]:
    """An unbalance that the currents do not answer."""
    positive, negative, by_gains = phasors.supply.mean(axis=0).tolist()
    share, drawn = abs(negative / positive), abs(phasors.harmonics[1, 1]) / full_load_a
    if len(read) == 3 and abs(negative - by_gains) < abs(by_gains) / 2:
        wrong = abs(by_gains / positive) > MISMATCH and drawn < 2 * LEAST_ADMITTANCE * share
    elif machine.grid_tied:
        wrong = share > 1.5 * MISMATCH and drawn < LEAST_ADMITTANCE * share
    else:
        wrong = share > MOST_BEHIND_CONTROL and drawn < share / 4
    if not wrong:
        return {}
    sizes = [abs(volts) for volts in read]
    middle = median(sizes) if len(sizes) == 3 else max(sizes)
    return {max(range(len(sizes)), key=lambda index: abs(sizes[index] - middle)): "mismatched"}
