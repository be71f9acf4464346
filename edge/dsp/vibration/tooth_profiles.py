"""What happens at each tooth of a wheel, turn after turn, and whether one tooth stands out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from edge.dsp.signals import Complex, Real, Single
from edge.dsp.spectra import median
from edge.dsp.vibration.mesh import HARMONICS, PER_TOOTH, Wheel

CELLS = 2  # to a tooth
# Damage is local: one tooth is in contact for under two pitches, and then the housing rings.
LOCAL_TEETH = 3
# A knock must also be over within this share of a turn, or it might be a bearing's inner race
# passing through its load zone. Bearings slip, so they leave nothing in a synchronous average.
KNOCK_SHARE = 0.1
DENT_SHARE = 0.3
# A lightly damped housing rings on for much of a fast pinion's turn. That counts too if it starts
# suddenly, but must stand out further: the measured healthy gearbox has a blunt knock of this kind.
RING_SHARE, RING_HANDICAP = 0.3, 1.7
KNOCKING = 1.5  # times the other teeth; enough to say where a knock is
UPSET = 2.5  # times the median tooth, which noise at one given place passes once in 75 tries
FALL = 0.25  # a knock's sidebands differ by up to 0.2, as its place is known to half a tooth
NATS_A_TRY = 3.0  # what chance may add with each further planet that meets the tooth
LOPSIDED = 0.6  # the difference of the two sides over their sum; a modulation gives 0
DROWNED = 2.0  # times the mesh tone: beside a knock this loud, its own change cannot be told
SIDEBANDS = 3  # each side of a harmonic


@dataclass(frozen=True)
class Profile:
    """Peak acceleration in m/s2 against the teeth that pass, over one period of the wheel."""

    values: Real
    peak: float
    rest: float  # the highest value at the other teeth
    nats: float  # the negative logarithm of the chance that noise made the peak

    @property
    def ratio(self) -> float:
        return self.peak / self.rest


@dataclass(frozen=True)
class Average:
    """What the synchronous average shows of the mesh's harmonics."""

    dent: Profile  # how far they depart from their usual size and phase
    noise_m_s2: float  # RMS of what averaging has left in that
    # Of a parallel stage, at the tooth that knocks or else departs most: the part of the departure
    # that is this mesh's own, and no knock from along the shaft.
    own_m_s2: float
    sidebands_m_s2: float  # at the wheel's own speed, all together
    kurtosis: float  # of the average without the harmonics (FM4; Stewart 1977)


def knocks(power: Single, wheel: Wheel) -> list[Profile]:
    """A profile for each band, from (bands, n) squared envelopes with CELLS values a tooth.

    It shows what each place has in most turns. That leaves out a bearing's impacts, which drift
    round the wheel, and those of other wheels, which come only in some turns.
    """
    power = np.maximum(power[:, :-1], power[:, 1:])  # a knock may fall either side of an edge
    period = CELLS * wheel.period
    turns, places = int(power.shape[1] / period), _places(wheel)
    cells = (np.arange(turns * places) * (period / places)).astype(np.intp)
    folded = power.take(cells.reshape(turns, places).T, axis=1)  # (bands, places, turns)
    folded.sort()
    # Two turns in three; but half of a planetary stage's contacts are on the sensor's far side.
    usual = folded[..., (turns - 1) // 2 if wheel.planets else turns // 3].astype(np.float64)
    profiles = []
    for values, band in zip(np.sqrt(usual + 1e-60), folded, strict=True):
        at, rest = _stand_out(values, wheel, KNOCK_SHARE)
        rest = min(rest, RING_HANDICAP * _after_ringing(values, at))
        loud = band > float(values[at] * rest)  # in power, so midway between the two
        shares = np.count_nonzero(loud[at]) / turns, np.count_nonzero(loud) / loud.size
        nats = turns * _surprise(*map(float, shares))
        profiles.append(Profile(values, float(values[at]), rest, nats))
    return profiles


def average(
    signal: Single, wheel: Wheel, others: Real, repeats: Sequence[int], knock: Profile
) -> Average:
    """From whole turns with PER_TOOTH samples a tooth.

    `others` are lines to leave out, in mesh frequencies. `repeats` says after how many turns
    the same tooth of a slower wheel comes round again, where that is a whole number. `knock` is
    the clearest over the same turns.
    """
    teeth, turns = wheel.teeth, len(signal) // (PER_TOOTH * wheel.teeth)
    spectrum = 2 * np.fft.rfft(signal, norm="forward")
    for line in np.rint(others * turns * teeth).astype(np.intp):
        reach = 1 + line // 1000 if turns > 8 else 0
        spectrum[max(line - reach, 0) : line + reach + 1] = 0
    envelopes = _envelopes(spectrum, turns * teeth).reshape(HARMONICS, turns, -1)
    if not wheel.planets:  # whose mesh keeps one phase, so that its harmonics can be added up
        tones = envelopes.mean(axis=(1, 2))
        weights = tones.conj() / (np.linalg.norm(tones) + 1e-60)
        envelopes = np.einsum("h,htp->tp", weights, envelopes)[np.newaxis]
    mean = envelopes.mean(axis=1)
    scatter = envelopes.var(axis=1) + 1e-60
    steady = np.array([complex(median(row.real), median(row.imag)) for row in mean])
    departure = mean - steady[:, np.newaxis]
    power = (np.abs(departure) ** 2).sum(axis=0)
    place = int(power.argmax())
    here = departure[:, place]
    # Exact for Gaussian noise, and a single glitch raises the scatter as much as the mean.
    evidence = (turns - 1) * np.log1p(np.abs(departure) ** 2 / scatter).max(axis=0)
    meetings = np.rint(place + CELLS * wheel.period * np.arange(wheel.meetings)).astype(np.intp)
    nats = float(evidence.take(meetings, mode="wrap").sum()) - NATS_A_TRY * (wheel.meetings - 1)
    each_turn = ((envelopes[:, :, place].T - steady) @ here.conj()).real
    for count in (count for count in repeats if count <= turns):
        if min(each_turn[k::count].mean() for k in range(count)) < power[place] / 3:
            nats = 0.0

    places = np.arange(_places(wheel)) / _places(wheel)
    contacts = np.add.outer(np.arange(wheel.meetings), places) * CELLS * wheel.period
    folded = np.interp(contacts, np.arange(len(power)), power, period=len(power)).mean(axis=0)
    values = np.sqrt(folded + 1e-60)
    at, rest = _stand_out(values, wheel, DENT_SHARE)

    suspect = at
    if knock.ratio > KNOCKING:
        near = (knock.values.argmax() + np.arange(-2 * CELLS, CELLS + 1)) % len(values)
        suspect = int(near[values[near].argmax()])
    upset = values[suspect] > UPSET * median(values)

    lines = np.fft.fft(departure) / len(power)
    distance = np.abs(np.fft.fftfreq(len(power), 1 / len(power)))
    first = lines[:, (distance > 0) & (distance <= SIDEBANDS)]
    by_chance = first.shape[1] * scatter.mean(axis=1).sum() / (turns * teeth)
    return Average(
        Profile(values, float(values[at]), rest, max(nats, 0.0)),
        math.sqrt(float(scatter.mean(axis=1).sum()) / (turns * wheel.meetings)),
        _own(spectrum, turns, teeth, suspect) if upset else 0.0,
        math.sqrt(max(float((np.abs(first) ** 2).sum() - by_chance), 0.0)),
        float(1.5 * (power**2).mean() / (power.mean() ** 2 + 1e-120)),
    )


def _own(spectrum: Complex, turns: int, teeth: int, place: int) -> float:
    """How far the mesh's first harmonic itself departs at a place, from the wheel's orders.

    A tooth that disturbs its mesh raises sidebands that fall away on both sides of it. A knock
    is so short that it raises all of them alike.
    """
    sides = np.arange(-(teeth // 2), teeth // 2 + 1)
    aligned = spectrum[turns * (teeth + sides)] * np.exp(
        2j * np.pi * sides * place / (CELLS * teeth)
    )
    close = aligned[(abs(sides) >= 2) & (abs(sides) <= max(teeth / 6, 2))]
    far = aligned[abs(sides) >= teeth / 3]
    noise = median(np.abs(spectrum[turns * teeth // 2 : 3 * turns * teeth // 2]))
    by_chance = 2 * noise * math.sqrt(1 / len(close) + 1 / len(far))
    # A resonance beside the mesh makes a hump too, but a lopsided one.
    lower, upper = close.reshape(2, -1).mean(axis=1)
    if abs(upper - lower) > LOPSIDED * abs(upper + lower):
        return 0.0
    if teeth * abs(far.mean()) > DROWNED * abs(spectrum[turns * teeth]):
        return 0.0
    fall = abs(close.mean() - far.mean())
    return float(teeth * fall) if fall > FALL * abs(far.mean()) + by_chance else 0.0


def _envelopes(spectrum: Complex, per_mesh: int) -> Complex:
    """Each harmonic's complex envelope, with CELLS values a tooth."""
    offsets = np.arange(-(per_mesh // 2), per_mesh // 2)
    # Flat over the inner half of the way to the next harmonic's band, then fading without ringing.
    weights = np.sin(np.pi * np.minimum(1 - 2 * np.abs(offsets) / per_mesh, 0.5))
    bands = np.zeros((HARMONICS, CELLS * per_mesh), np.complex64)
    for harmonic, band in enumerate(bands, start=1):
        band[offsets] = weights * spectrum[harmonic * per_mesh + offsets]
    envelopes: Complex = np.fft.ifft(bands).astype(np.complex128) * bands.shape[1]
    return envelopes


def _places(wheel: Wheel) -> int:
    """In a profile."""
    return max(round(CELLS * wheel.period), CELLS * LOCAL_TEETH)


def _from(values: Real, at: int) -> Real:
    """Once round the wheel, starting here."""
    return np.concatenate([values[at:], values[:at]])


def _after_ringing(values: Real, at: int) -> float:
    """The highest value from the end of a long ring-down until just before its sudden start."""
    return float(_from(values, at)[round(RING_SHARE * len(values)) : 1 - 2 * CELLS].max())


@lru_cache(maxsize=32)
def _outside(places: int, width: int) -> NDArray[np.intp]:
    """For each way to leave out `width` places in a row, the first among them: the others."""
    return sliding_window_view(np.arange(1, places), places - width).copy()


def _stand_out(values: Real, wheel: Wheel, share: float) -> tuple[int, float]:
    """Where the highest value is, and the highest one that the same damage does not explain."""
    at = int(values.argmax())
    values = _from(values, at)
    width = max(CELLS * LOCAL_TEETH, round(share * len(values)))
    if wheel.name == "planet":  # its tooth meets the sun half a turn after the ring
        half = len(values) // 2
        values = np.maximum(values[:half], values[-half:])
    width = min(width, 2 * len(values) // 3)
    outside = values.take(_outside(len(values), width))
    start = int(outside.max(axis=1).argmin())
    others = outside[start]
    # A second damaged tooth must not hide the first. But the flank of a broad hump is no second
    # tooth, and two knocks half a turn apart come from a wheel that turns twice as fast.
    second = int(others.argmax())
    opposite = abs(start + 1 + second - len(values) / 2) <= CELLS
    if len(others) >= 3 * width and CELLS <= second < len(others) - CELLS and not opposite:
        third = others[np.abs(np.arange(len(others)) - second) > CELLS * LOCAL_TEETH / 2].max()
        # The pair stands out only as far as the lower of the two does.
        return at, float(min(others[second], third * values[0] / others[second]))
    return at, float(others.max())


def _surprise(seen: float, expected: float) -> float:
    """Nats a trial, when a share `seen` succeeds and `expected` should (Chernoff's bound)."""
    if seen <= expected:
        return 0.0
    misses = (1 - seen) * math.log((1 - seen) / (1 - expected)) if seen < 1 else 0.0
    return seen * math.log(seen / expected) + misses
