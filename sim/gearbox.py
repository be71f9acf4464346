"""The tones of one gear stage as one accelerometer hears them."""

import zlib

import numpy as np

from sim.drivetrain import Motion
from sim.faults import Fault
from sim.scenario import Gear, Scenario, Sensor
from sim.waves import PASSBAND, Level, Real, Single, cosine, present

HARMONICS = ((1, 1.0), (2, 0.5), (3, 0.25))  # of the mesh, with the share that each has
RUN_OUT = 0.1  # no wheel runs quite true, so even a healthy mesh has sidebands
SWING_PER_SIZE = 200.0  # a fault of the default size triples the mesh tone
BROKEN_TEETH = 1.5  # a broken tooth is missed for as long as it would be in contact
BROKEN_LAG = 0.1  # and the mesh falls behind by this share of a tooth for each unit of swing
MODE_SPACING = 0.35  # between the housing's modes, in the logarithm of frequency


def nearness(scenario: Scenario, carrier_revs: Real) -> Single:
    """How well a sensor on the ring hears a planet, which passes it at each whole turn."""
    return 1 - scenario.vibration.planet_pass * (1 - cosine(carrier_revs)) / 2


def carrier_order(gear: Gear) -> float:
    return gear.tooth_orders["ring"] / gear.planets


def tooth_nearness(scenario: Scenario, fault: Fault, revs: Real) -> Level:
    """How well the damaged tooth is heard, at its contact nearest to each of these angles."""
    gear, order = scenario.gear(fault), scenario.tooth_order(fault)
    if not gear.planets or fault.wheel == "ring":
        return 1.0
    contact = np.rint(order * revs)
    carrier = carrier_order(gear) * contact / order
    # A planet's tooth travels with its planet; a sun's tooth meets each planet in turn.
    return nearness(scenario, carrier + (fault.wheel != "planet") * contact / gear.planets)


class Mesh:
    """What makes one gearbox unlike another is drawn from the names, so no seed changes it."""

    def __init__(self, scenario: Scenario, gear: Gear, sensor: Sensor) -> None:
        self._scenario, self._gear = scenario, gear
        self._faults = [f for f in scenario.faults_named("gear") if scenario.gear(f) is gear]
        made = np.random.default_rng(zlib.crc32(f"{gear.name} {gear.mesh_order:.9g}".encode()))
        self._teeth = [made.standard_normal(count) for count in _tooth_counts(gear)]
        self._modes = np.random.default_rng([made.integers(2**32), *sensor.name.encode()]).random(4)

    def tones(self, motion: Motion) -> list[tuple[Real, Level]]:
        """(phase in cycles, peak in m/s2 before scaling by speed), for each harmonic."""
        scenario, healthy, gear = self._scenario, self._scenario.vibration, self._gear
        cycles = gear.mesh_order * motion.revs
        swing, lag, worn = self._damage(motion)
        if healthy.tooth_scatter:
            swing += healthy.tooth_scatter * self._unevenness(cycles)
        tones = []
        for harmonic, share in HARMONICS:
            if harmonic * gear.mesh_order * scenario.top_hz >= PASSBAND * scenario.rate_hz:
                break
            peak = share * healthy.mesh_m_s2 * (1 + swing)
            phase = harmonic * gear.mesh_order * motion.revs
            if present(lag):
                phase -= harmonic * lag
            if present(worn):  # worn flanks lose their shape, which the harmonics show most
                peak *= 1 + harmonic * worn
            if healthy.mesh_load:
                peak *= 1 - healthy.mesh_load * (1 - motion.load)
            if healthy.housing_db:
                gain, delay = self._housing(harmonic * gear.mesh_order * motion.speed_hz)
                peak, phase = peak * gain, phase - delay
            tones += self._as_planets_pass(harmonic, phase, peak, motion.revs)
        return tones

    def _damage(self, motion: Motion) -> tuple[Single, Level, Level]:
        """The tone's swing as a share, its lag in teeth, and the growth from wear."""
        scenario, gear = self._scenario, self._gear
        swing = RUN_OUT * cosine(max(gear.tooth_orders.values()) * motion.revs)
        lag: Level = 0.0
        worn: Level = 0.0
        for fault in self._faults:
            size, order = SWING_PER_SIZE * fault.level(motion.times_s), scenario.tooth_order(fault)
            if fault.damage == "wear":
                worn += size
            elif fault.impact_m_s2 is None:  # a gentle hump over a quarter of the wheel
                swing += size * ((1 + cosine(order * motion.revs)) / 2) ** 8
            else:
                turns = order * motion.revs
                teeth = ((turns - np.rint(turns)) * gear.mesh_order / order).astype(np.float32)
                dip = size * np.exp(-np.minimum((2 * teeth / BROKEN_TEETH) ** 2, 30))
                swing += dip * tooth_nearness(scenario, fault, motion.revs)
                lag += BROKEN_LAG * dip
        return swing, lag, worn

    def _unevenness(self, mesh_cycles: Real) -> Single:
        """Each tooth's own error, of unit variance for each wheel, joined by straight lines."""
        tooth = np.floor(mesh_cycles).astype(np.int64)
        passing = np.arange(tooth[0], tooth[-1] + 2)
        errors = np.sum([teeth[passing % len(teeth)] for teeth in self._teeth], axis=0)
        between: Real = np.interp(mesh_cycles, passing, errors)
        return between.astype(np.float32)

    def _housing(self, frequency_hz: Real) -> tuple[Single, Single]:
        """Gain, and delay in cycles. The two go together as they do at a mode of a structure."""
        place = np.log(np.maximum(frequency_hz, 1.0)) / (MODE_SPACING * (0.7 + self._modes[0]))
        nepers = self._scenario.vibration.housing_db / 8.686
        gain = np.exp(nepers * cosine(place + self._modes[1]))
        return gain, nepers * cosine(place + self._modes[1] - 0.25) / (2 * np.pi)

    def _as_planets_pass(
        self, harmonic: int, phase: Real, peak: Level, revs: Real
    ) -> list[tuple[Real, Level]]:
        """Each planet meshes in its own phase, and is loudest as it passes (McFadden 1985).

        Lines remain only at multiples of the planet count in carrier orders, so the mesh's own
        line is gone unless that count divides the ring's teeth.
        """
        gear = self._gear
        if not (gear.planets and self._scenario.vibration.planet_pass):
            return [(phase, peak)]
        carrier = carrier_order(gear)
        ring_teeth = round(gear.mesh_order / carrier)
        places = np.arange(gear.planets) / gear.planets
        # A planet is heard over a narrower arc than a knock, which rings the whole ring.
        return [
            (
                phase + harmonic * ring_teeth * place,
                peak * nearness(self._scenario, carrier * revs + place) ** 4 * 2 / gear.planets,
            )
            for place in places
        ]


def _tooth_counts(gear: Gear) -> list[int]:
    """Of each wheel. Every planet meets the teeth of the sun and the ring."""
    meetings = {"sun": gear.planets or 1, "ring": gear.planets or 1}
    return [
        round(gear.mesh_order / order * meetings.get(wheel, 1))
        for wheel, order in gear.tooth_orders.items()
    ]
