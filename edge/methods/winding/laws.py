"""What a sound machine's unbalance is, given its voltages.

On a grid, the negative-sequence current is the voltage's times the machine's admittance. Behind
a converter there should be neither: a short shows in the current as far as the controller lets
it, and in the voltage for the rest. The sensors' mismatch adds a share of the positive sequence.
"""

import cmath
import math
from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from edge.dsp.signals import Complex, Real
from edge.methods.winding.unbalance import MOST_ADMITTANCE, Kind

# An observation: peak phasors, timed from the crest of V1. V0 is the V2 that wrong gains would
# add. The last two let the law bend: on a grid they are V2 times slip and V2 times |I1|, and
# behind a converter V1 and I1 times the frequency, as a share of the highest.
I1, I2, I0, V1, V2, V0, BEND_1, BEND_2 = range(8)
SIZE = 8

# Shares of the full load, or of the voltage. In a model, a short of 1 % of a phase's turns draws
# 1.5 to 2 %, while sensors that drift by a few tenths of a per cent leave up to 0.7 %.
LIMITS: dict[Kind, float] = {"sudden": 0.008, "baseline": 0.01}
# From the law of a cage's other connection. The machine's own unbalance, of up to 0.7 %, turns by
# 60 degrees between star and delta; and with less flux, the admittance is not just a third.
BORROWED_LIMIT, BORROWED_ADMITTANCE = 0.012, 0.2
ALARM = 0.05
LAW_ERROR = 0.0015  # of a fitted law, and no less for being averaged over minutes
OWN_CURRENT = 0.04  # the most that sound machines and their clamps have been measured to show
WITH_LOAD = 0.01  # the most of a machine's own unbalance that follows its current; measured 0.7 %
OWN_VOLTAGE = 0.025  # the same for a converter-fed machine's voltage
MISMATCH = 0.006  # the V2 that voltage sensors of class 1 can add
DRIFT = 0.0003, 0.001  # the least and most V2 that they are taken to add as they drift
NONLINEAR = 0.04  # saturation and temperature change the admittance by this share
MOST_MOTORING = 0.1  # of full load: in a lull a generator may draw its losses from the grid
UNRATED_SPREAD = 4.0  # the rating may be this many times the largest current seen
# The negative-sequence impedance of a synchronous machine, per unit; and its angle, or a grid's.
IMPEDANCES = 0.05, 1.5
IMPEDANCE_RAD = math.radians(35), math.radians(110)
LEAKAGE_RAD = math.radians(80)  # the angle of a cage's


class Bases(NamedTuple):
    amperes: float  # the full load of the present connection
    machine_a: float  # and of the machine. Star is only inferred, so this bounds the admittance
    volts: float
    rated: bool
    current_deg: tuple[float, float]  # by which the current leads, if each voltage is on its phase


class Unexplained(NamedTuple):
    """As shares of the full load, or of the voltage."""

    excess: float
    limit: float
    doubt: float  # the part of the limit that is the law's own uncertainty
    supplied: bool = False  # the converter drives this unbalance into a passive machine

    @property
    def score(self) -> float:
        return self.excess / self.limit


class Law(Protocol):
    def __init__(self, means: Complex, weight: float, bases: Bases) -> None:
        """`means` are the mean products of healthy observations, and zero if there are none."""

    def level(self, now: Complex) -> Unexplained:
        """Whatever may have stood in the healthy observations too."""

    def change(self, now: Complex, limit: float, drift: complex) -> Unexplained:
        """Against the healthy observations. Since then, the sensors may have added anything from
        -`drift` to `drift` to V2 over V1, unseen.
        """


def drift_of_two(reversed_order: bool) -> complex:
    """Two line voltages have no zero sequence to show that their gains have drifted apart. But
    that moves V2 only along the voltage between A and B, 30 degrees from V1.
    """
    return cmath.rect(MISMATCH, math.radians(-30 if reversed_order else 30))


def _beyond(residual: complex, drift: complex) -> complex:
    """What is left when as much as possible is put down to a drift, either way."""
    return residual - drift * min(max((residual / drift).real, -1), 1) if drift else residual


def _share(means: Complex, effect: int, cause: int) -> complex:
    return complex(means[cause, effect] / means[cause, cause]) if means[cause, cause] else 0j


def _variance(means: Complex, row: int) -> float:
    """Of the part that does not follow V1."""
    return float(abs(means[row, row] - abs(_share(means, row, V1)) ** 2 * means[V1, V1]))


class GridLaw:
    def __init__(self, means: Complex, weight: float, bases: Bases) -> None:
        self._bases = bases
        typical = bases.machine_a / bases.volts * MOST_ADMITTANCE / 2
        self._spread = spread = typical * (1 if bases.rated else UNRATED_SPREAD)
        self._zero_share = _share(means, I0, I1)
        spreads = {
            V2: spread,
            V1: spread * 2 * MISMATCH,
            # Mismatched clamps give about as much zero sequence as negative.
            I1: (WITH_LOAD + 2 * abs(self._zero_share)) / SIGMAS,
            BEND_1: spread / 2,  # a rotor's resistance, and its controller's, go as 1 / (2 - s)
            BEND_2: spread / 8 / bases.amperes,
        }
        self._fit = Fit(means, weight, I2, spreads, LAW_ERROR * bases.amperes)
        self._usual = {row: _share(means, row, V1) for row in (V2, V0)}
        # A change of V2 that is only the sensors' draws nothing, and biases the admittance low.
        least, most = ((share * bases.volts) ** 2 for share in DRIFT)
        false = least + min(_variance(means, V0), most)
        self._bias = false / max(_variance(means, V2), false) if weight else 0.0

    def level(self, now: Complex) -> Unexplained:
        supply = _supply_part(now, now[V2])
        residual = now[I2] - self._fit.coefficients @ supply
        excess = min(abs(residual), abs(residual + self._admittance(now) * now[V0]))
        admittance = abs(self._admittance(now))
        # Else a weak grid would excuse a short of any size, by the voltage that the short causes.
        generates = abs(now[I1].real) > MOST_MOTORING * self._bases.amperes
        driven_out = generates and self._driven_out(now, now[I2], now[V2])
        doubt = 0.0 if driven_out else self._doubt(supply, now[V2])
        sensors = abs(now[I0]) + admittance * min(abs(now[V0]), 2 * MISMATCH * abs(now[V1]))
        mismatch = max(admittance, self._spread) * MISMATCH * abs(now[V1])
        limit = math.hypot(OWN_CURRENT * self._bases.amperes, mismatch, doubt)
        if self._bases.rated:  # however little is known, no machine draws more than this
            most = MOST_ADMITTANCE * abs(now[V2] / now[V1]) + OWN_CURRENT
            limit = min(limit, most * self._bases.machine_a + mismatch)
        return self._shares(excess - sensors, limit, doubt)

    def change(self, now: Complex, limit: float, drift: complex) -> Unexplained:
        admittance = self._admittance(now)
        residual = _beyond(complex(self._fit.residual(now)), admittance * drift * now[V1])
        # Zero sequence is either the grid's own, or the mark of a gain that has moved V2 too.
        gains = now[V0] - self._usual[V0] * now[V1]
        moved = now[V2] - self._usual[V2] * now[V1]
        doubt = math.hypot(self._doubt(now, moved), NONLINEAR * abs(admittance * moved))
        if self._driven_out(now, residual, moved):
            doubt = min(doubt, self._fit.doubt(now - _supply_part(now, moved)))
        # In star the admittance is a third, and so is its doubt. But capacitors can pass for star,
        # so in the one direction in which leakage draws, two sigmas (the most admittance) remain.
        share = self._bases.amperes / self._bases.machine_a
        leakage = cmath.rect(max(2 / SIGMAS - share, 0) * doubt, cmath.phase(moved) - LEAKAGE_RAD)
        excess = min(abs(_beyond(residual + part, leakage)) for part in (0, admittance * gains))
        excess -= abs(now[I0] - self._zero_share * now[I1])
        doubt *= share
        # With no rating, the admittance tells how large the machine is.
        amperes = max(self._bases.amperes, abs(admittance * now[V1]) / MOST_ADMITTANCE)
        allowed = math.hypot(limit * amperes, doubt, 2 * self._fit.scatter)
        return self._shares(excess, allowed, doubt)

    def _driven_out(self, now: Complex, amperes: complex, volts: complex) -> bool:
        """Whether the machine drives this current into the grid's inductance, so that the change
        of voltage is its effect. No admittance, however uncertain, could then be its cause.
        """
        outwards = math.copysign(1, now[I1].real)
        low_deg, high_deg = self._bases.current_deg
        in_place = low_deg <= math.degrees(cmath.phase(outwards * now[I1])) <= high_deg
        if not (in_place and abs(amperes) > self._spread * abs(volts)):
            return False
        lead_rad = cmath.phase(outwards * volts * amperes.conjugate())
        return IMPEDANCE_RAD[0] <= lead_rad <= IMPEDANCE_RAD[1]

    def _admittance(self, now: Complex) -> complex:
        return complex(self._fit.coefficients @ _supply_part(now, 1.0))

    def _doubt(self, phasors: Complex, moved: complex) -> float:
        return max(self._fit.doubt(phasors), SIGMAS * self._spread * self._bias * abs(moved))

    def _shares(self, excess: float, limit: float, doubt: float) -> Unexplained:
        base = self._bases.amperes
        return Unexplained(max(excess, 0.0) / base, limit / base, doubt / base)


def _supply_part(now: Complex, volts: complex) -> Complex:
    """An observation with this V2 at the present slip and load, and nothing else."""
    part = np.zeros(SIZE, dtype=np.complex128)
    rows = [V2, BEND_1, BEND_2]
    part[rows] = now[rows] * (volts / now[V2]) if now[V2] else [volts, 0, 0]
    return part


class ConverterLaw:
    def __init__(self, means: Complex, weight: float, bases: Bases) -> None:
        self._amperes = bases.amperes
        ohms = bases.volts / bases.amperes
        shares = {V1: 0.01, BEND_1: 0.005, I1: 0.01 * ohms, BEND_2: 0.01 * ohms}
        self._voltage = Fit(means, weight, V2, shares, LAW_ERROR * bases.volts)
        shares = {row: 2 * share / ohms for row, share in shares.items()}
        self._current = Fit(means, weight, I2, shares, LAW_ERROR * bases.amperes)
        self._zero_shares = _share(means, V0, V1), _share(means, I0, I1)

    def level(self, now: Complex) -> Unexplained:
        volts = min(abs(now[V2]), abs(now[V2] - now[V0])) / abs(now[V1])
        amperes = max(abs(now[I2]) - abs(now[I0]), 0.0) / max(abs(now[I1]), self._amperes / 2)
        # A weak controller passes a short's unbalance on to the current.
        excess = max(volts, amperes * OWN_VOLTAGE / (1.5 * OWN_CURRENT))
        return Unexplained(excess, OWN_VOLTAGE, 0.0, self._passive(now, now[V2], now[I2]))

    def change(self, now: Complex, limit: float, drift: complex) -> Unexplained:
        voltage = _beyond(complex(self._voltage.residual(now)), drift * now[V1])
        current = complex(self._current.residual(now))
        gains = now[V0] - self._zero_shares[0] * now[V1]
        clamps = abs(now[I0] - self._zero_shares[1] * now[I1])
        passive = self._passive(now, voltage, current)
        found = []
        for fit, excess, base in (
            (self._voltage, min(abs(voltage), abs(voltage - gains)), abs(now[V1])),
            (self._current, max(abs(current) - clamps, 0.0), self._amperes),
        ):
            doubt = fit.doubt(now) / base
            allowed = math.hypot(limit, doubt, 2 * fit.scatter / base)
            found.append(Unexplained(excess / base, allowed, doubt, passive))
        return max(found, key=lambda one: one.score)

    def _passive(self, now: Complex, voltage: complex, current: complex) -> bool:
        """Whether the voltage drives this current through a winding, from outside."""
        if not current:
            return False
        # The machine generates, so its power shows which way the clamps face.
        inwards = -math.copysign(1, now[I1].real)
        impedance = voltage / (inwards * current) * self._amperes / abs(now[V1])
        return bool(
            IMPEDANCES[0] <= abs(impedance) <= IMPEDANCES[1]
            and IMPEDANCE_RAD[0] <= cmath.phase(impedance) <= IMPEDANCE_RAD[1]
        )


SIGMAS = 3.0


def products(phasors: Complex) -> Complex:
    return np.outer(phasors.conj(), phasors)


def with_gain(means: Complex, gain: float) -> Complex:
    """The mean products of a machine on a grid, had it drawn `gain` times the current."""
    gains = np.ones(SIZE, dtype=np.complex128)
    gains[[I1, I2, I0, BEND_2]] = gain
    return means * products(gains)


def packed(matrix: Complex) -> Real:
    """The real part is symmetric and the imaginary part is antisymmetric: their sum holds both."""
    return (matrix.real + matrix.imag).ravel()


def unpacked(values: Real) -> Complex:
    square = values.reshape(math.isqrt(len(values)), -1)
    return (square + square.T) / 2 + 0.5j * (square - square.T)


class Fit:
    """Bayesian least squares (Bishop 2006, section 3.3) for one phasor on some of the others.

    `spreads` gives each cause's place, and how large its coefficient may be before anything is
    known. The data counts as `weight` independent observations, each in error by `error`.
    """

    def __init__(
        self, means: Complex, weight: float, effect: int, spreads: Mapping[int, float], error: float
    ) -> None:
        causes, sizes = list(spreads), np.array(list(spreads.values()))
        scales = np.outer(sizes, sizes)  # in these units the matrix is well conditioned
        gain = weight / error**2
        information = np.eye(len(causes)) + gain * scales * means[np.ix_(causes, causes)]
        covariance = np.linalg.inv(information) * scales
        self._covariance = np.zeros_like(means)
        self._covariance[np.ix_(causes, causes)] = covariance
        self.coefficients = np.zeros(len(means), dtype=np.complex128)
        self.coefficients[causes] = gain * covariance @ means[causes, effect]
        self._weights = -self.coefficients
        self._weights[effect] = 1
        self.scatter = math.sqrt(abs(np.vdot(self._weights, means @ self._weights)))
        self._covariance *= max(1.0, self.scatter / error) ** 2  # the data is worse than assumed

    def residual(self, phasors: Complex) -> Complex:
        """What the law leaves of the effect; the last axis holds the phasors."""
        return phasors @ self._weights

    def doubt(self, phasors: Complex) -> float:
        """How far the law itself may be wrong here."""
        return SIGMAS * math.sqrt(abs(phasors @ self._covariance @ phasors.conj()))
