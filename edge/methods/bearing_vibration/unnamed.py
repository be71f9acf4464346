"""The strongest periodic impacts in a map that no named fault claims, at whatever order."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from edge.catalogue import Catalogue, ForcingFrequency
from edge.dsp.signals import Indices, Mask, Real
from edge.dsp.vibration.order_lines import CLEAR_NATS, LINE_WIDTH, REACH_BINS, Lines
from edge.faults import FAULTS
from edge.machine import ORDER_TOLERANCE, RANGE_MARGIN, Shaft
from edge.methods.base import Setup
from edge.methods.bearing_vibration import confounders
from edge.methods.bearing_vibration.candidates import LOAD_ZONE_SIDEBANDS, Claims
from edge.methods.bearing_vibration.confounders import COMB_SHARE, FLAT, MOST_REPEATED, MOSTLY_TONES
from edge.methods.bearing_vibration.families import (
    LOWEST_BIN,
    OVERTONE_NATS,
    SIDEBAND_SHARE,
    SKIDDING,
)
from edge.methods.bearing_vibration.limits import COHERENCE_LIMIT
from edge.methods.bearing_vibration.mapper import FrontEnd, Mapped

# With every order to choose from, a sound machine has more lines to offer. So it takes twice what
# a described fault needs, and in two harmonics. The sound measured rigs reach half of this.
LIMIT = 2 * COHERENCE_LIMIT
SUSPICION = 0.6
# Of the signal's power. A band with less holds only what whitening makes of a loud tone's skirts.
LEAST_POWER = 1e-5
TURN_REACH = 0.1  # how far from the speed in use the shaft's own line is sought, as a share
CAGE_ORDERS = (0.33, 0.48)  # of rolling bearings in general
RING_ORDER = 2.0  # no ring is passed less often in a turn
TURNING_RING_ORDER = 3.5  # and no inner ring less often than this
TOOTH_HARMONICS = 8  # a slow wheel's knocks lie too close to be counted, and pass as a multiple

Source = Literal["standing ring", "turning ring", "roller", "tooth", "shaft", "mains", "unknown"]
# Sound machines have these too, so only their growth in level tells.
HARMLESS: dict[Source, str] = {
    "shaft": "a knock in each turn of a shaft, as from imbalance, a coupling, a rub or a tooth",
    "mains": "impacts on a harmonic of the mains, which may be electrical",
}
SOURCES: dict[Source, str] = {
    "standing ring": "They have no sidebands, which suggests a bearing's standing ring.",
    "turning ring": "They have sidebands at shaft speed, which suggests a bearing's turning ring.",
    "roller": "They have sidebands at a cage's speed, which suggests a roller.",
    "tooth": "They are too slow for a bearing's ring, which suggests a tooth or a loose part.",
    "unknown": "With no speed known, their order and their source cannot be told.",
}


@dataclass(frozen=True)
class Train:
    """Of impacts. Orders are on the map's own axis."""

    band: int
    order: float
    score: float
    source: Source


class UnnamedImpacts:
    """Reads one sensor's maps against one shaft, or with `timed` against a nominal speed."""

    def __init__(
        self, setup: Setup, front_end: FrontEnd, shaft: Shaft, timed: bool = False
    ) -> None:
        self._setup, self._front_end, self.shaft, self._timed = setup, front_end, shaft, timed
        lines = Catalogue.of(setup.machine, "vibration")
        self._meshes = np.array([line.order / shaft.ratio for line in lines.only("mesh").lines])
        parts = lines.only("shaft", "tooth", "bearing").lines
        self._described = [line for line in parts if line.harmonic == 1]
        # These describe the latest map.
        self.mapped: Mapped | None = None
        self.train: Train | None = None
        self.evidence: dict[str, Any] = {}
        self.sentence = ""
        self._turn = 1.0  # the order at which the shaft truly turns

    def read(self, mapped: Mapped, claims: Claims, turn: float | None = None) -> None:
        """`turn` is the order of the shaft's own line, if that has been found."""
        self.mapped, self._turn = mapped, turn or self._find_turn(mapped)
        accelerometer = self._front_end.accelerometer
        trains = sorted(self._trains(mapped, claims), key=lambda train: -train.score)
        if trains and accelerometer.recorder.has_rhythm():
            trains = []
        harmless = (HARMLESS[t.source] for t in trains if t.source in HARMLESS and t.score >= 1)
        accelerometer.knocks[self.shaft.name] = next(harmless, "")
        self.train = train = next((t for t in trains if t.source not in HARMLESS), None)
        if train:
            self.evidence = self._numbers(mapped, train)
            self.sentence = self._in_words(train, self.evidence)
        if not self._timed:
            self._front_end.unexplained[self.shaft] = self._why_not_sound()

    def _turns(self, mapped: Mapped) -> tuple[float, float]:
        """The orders between which the shaft may turn."""
        if not self._timed:
            return 1 - TURN_REACH, 1 + TURN_REACH
        low, high = np.divide(self._setup.machine.shaft_hz, mapped.speed_hz).tolist()
        return low * (1 - RANGE_MARGIN), high * (1 + RANGE_MARGIN)

    def _find_turn(self, mapped: Mapped) -> float:
        """A stated speed may be well out. The harmonics of slower knocks are no shaft's line."""
        lines = mapped.lines
        bands, orders = lines.peaks(*self._turns(mapped))
        nats = lines.nats(lines.ratio[bands, lines.bins_near(bands, orders)])
        if not mapped.conditions.stated or nats.max(initial=0) < 2 * CLEAR_NATS:
            return 1.0
        band, order = int(bands[nats.argmax()]), float(orders[nats.argmax()])
        return order if confounders.harmonic_number(lines, band, order) == 1 else 1.0

    def _trains(self, mapped: Mapped, claims: Claims) -> Iterator[Train]:
        """Takes the strongest line, strikes out all that belongs to it, and looks again."""
        lines = mapped.lines
        bands, orders, scores = self._peaks(mapped)
        sizes = lines.weights[bands] * lines.strength(bands, orders)
        left = np.ones(len(bands), bool)
        while (left := left & ~claims.take(bands, orders)).any():
            best = int(np.where(left, sizes, -1).argmax())
            band, order = int(bands[best]), self._root(lines, int(bands[best]), float(orders[best]))
            taken = claims.take(np.array([band]), np.array([order]))[0]
            claims.add_unnamed(order, self._turn)
            family = left & (np.abs(orders - orders[best]) * lines.revs < 1)
            family |= left & (np.abs(orders - order) * lines.revs < 1)
            left &= ~family
            score = float(scores[family].max())
            if score and not taken and (train := self._train(mapped, band, order, score)):
                yield train

    def _root(self, lines: Lines, band: int, order: float) -> float:
        """The line of which this one is a harmonic or a sideband, or else itself."""
        harmonic = confounders.harmonic_number(lines, band, order)
        own, first = lines.comb(band, [order, order / harmonic])[0]
        if harmonic > 1 and first >= COMB_SHARE * own:
            return self._root(lines, band, _top_near(lines, band, order / harmonic))
        if order < self._turn * (1 - TURN_REACH) or self._is_whole(lines, order):
            return order
        # No sideband is stronger than its line.
        beside = order + self._turn * np.arange(-LOAD_ZONE_SIDEBANDS, LOAD_ZONE_SIDEBANDS + 1)
        beside = np.append(order, beside[beside >= RING_ORDER * self._turn])
        return _top_near(lines, band, float(beside[lines.comb(band, beside)[0].argmax()]))

    def _is_whole(self, lines: Lines, orders: Real | float) -> Mask:
        return np.asarray(
            np.abs(orders - self._turn * np.rint(orders / self._turn)) * lines.revs < 2
        )

    def _peaks(self, mapped: Mapped) -> tuple[Indices, Real, Real]:
        """The band, order and score of each strong line. One that is not of impacts scores 0, but
        still has by-products to claim.
        """
        lines, conditions = mapped.lines, mapped.conditions
        bands, orders = lines.peaks(LOWEST_BIN / lines.revs, lines.top_order)
        harmonics, rows = orders[:, None] * np.arange(1, 4), bands[:, None]
        seen, bins = harmonics < lines.top_order, lines.bins_near(rows, harmonics)
        first, second, third = (lines.strength(bands, at) for at in harmonics.T)
        # An envelope is never negative, so its second harmonic is at least 2 c² - 1.
        second = np.where(seen[:, 1], second, np.maximum(2 * first**2 - 1, 0))
        sharp = np.minimum(np.minimum(first, second), np.where(seen[:, 2], third, second))
        # Shafts, meshes and cages swell the noise of a sound machine, and tones beat, but smoothly.
        whole = self._is_whole(lines, orders)
        smooth = whole | (orders < self._turn) | (conditions.tonal_shares[bands] > MOSTLY_TONES)
        sizes = lines.weights[bands] * np.where(smooth, sharp, np.sqrt(first * second))

        ratios = np.where(seen, lines.ratio[rows, bins], 1.0)
        nats = np.maximum(lines.nats(ratios[:, 0]), lines.nats(ratios.mean(axis=1), 3))
        scores = np.minimum(sizes / LIMIT, nats / self._nats_needed(mapped))
        struck = seen[:, 1] & (lines.nats(ratios[:, 1]) < OVERTONE_NATS)
        struck |= conditions.tonal_bands(lines, MOSTLY_TONES)[bands]
        struck |= conditions.is_block_rate(lines, bands, orders)
        # What a shaft does, it does alike in every turn, and that makes tones.
        struck |= whole & (conditions.tonal_shares[bands] > MOST_REPEATED)
        kept = scores >= SUSPICION
        return bands[kept], orders[kept], (scores * ~struck)[kept]

    def _nats_needed(self, mapped: Mapped) -> float:
        """So that chance alone keeps within the budget even if one map were enough."""
        tries = mapped.lines.ratio.size * 3**2 * len(self._setup.machine.rows("vibration"))
        budget = self._setup.false_alarms_per_s * (mapped.time_s - mapped.since_s)
        return math.log(tries / min(budget, 1.0))

    def _train(self, mapped: Mapped, band: int, order: float, score: float) -> Train | None:
        """None if it belongs to a sound machine."""
        lines, conditions = mapped.lines, mapped.conditions
        if not self._timed and self._is_of_gears(mapped, band, order):
            return None
        if self._front_end.share_of_power(*lines.map.bands_hz[band]) < LEAST_POWER:
            return None
        train = Train(band, order, score, "unknown")
        # While the speed moves, impacts at a rate of the mains are smeared over many orders.
        own = lines.in_band(band, order)
        if any(fixed[band] > own for fixed in conditions.fixed_lines.values()):
            return None
        mains = conditions.mains_at(lines, band, train.order, turning=False)
        tonal_share = conditions.tonal_shares[band]
        if not all(
            confounders.unlike_mains(lines, band, train.order, h, tonal_share) for _, h in mains
        ):
            return None
        source = "mains" if mains else self._source(mapped, band, train.order)
        return replace(train, source=source)

    def _is_of_gears(self, mapped: Mapped, band: int, order: float) -> bool:
        """A described mesh, a sideband, or one line of a comb that is too dense to be counted."""
        lines, turn = mapped.lines, self._turn
        known, at = mapped.conditions.known.at_speed(turn), (np.array([band]), np.array([order]))
        dense = order > RING_ORDER and known.explain(lines, *at, 0.0)[0]
        return bool(dense or np.any(np.abs(self._meshes * turn - order) * lines.revs < 2))

    def _source(self, mapped: Mapped, band: int, order: float) -> Source:
        lines, turn = mapped.lines, self._turn
        at = order + turn * np.array([0, -1, 1, -2, 2])
        # The foot of the map holds no line.
        own, *beside = lines.comb(band, at)[0] * ((at == order) | (at * lines.revs >= LOWEST_BIN))
        low, high = self._turns(mapped)
        comb = self._is_whole(lines, order) and beside[1] >= COMB_SHARE * own
        share = FLAT if order > TURNING_RING_ORDER * turn else confounders.FLAT_IF_STANDING
        flat = np.mean([line for line in beside if line] or [0]) >= share * own
        if low <= order <= high or (order > high and (comb or flat)):
            return "shaft"
        if self._timed:
            return "unknown"
        turns = np.abs(mapped.conditions.known.rates * turn - order) * lines.revs < REACH_BINS
        if turns.any() and order < RING_ORDER and not self._matches(mapped, order):
            return "shaft"  # another one, that carries no described wheel
        if order < RING_ORDER * turn * (1 - ORDER_TOLERANCE):
            return "tooth"
        if min(beside[:2]) > SIDEBAND_SHARE * own:
            return "turning ring"
        return "roller" if _has_cage_sidebands(lines, band, order, turn) else "standing ring"

    def _matches(self, mapped: Mapped, order: float) -> list[ForcingFrequency]:
        """The described faults that would strike at this rate."""
        low, high = self._turns(mapped) if self._timed else (self._turn, self._turn)
        reach = REACH_BINS / mapped.lines.revs

        def fits(line: ForcingFrequency) -> bool:
            at = line.order / self.shaft.ratio
            if line.kind == "tooth":
                rates = [k * at for k in range(1, TOOTH_HARMONICS + 1) if k == 1 or k * at < 1]
                return any(rate * low - reach <= order <= rate * high + reach for rate in rates)
            # A roller strikes the two races unequally, so it has lines at half its own rate.
            rates = [at, at / 2] if line.name == "bearing_roller" else [at]
            return any(low * (1 - SKIDDING) <= order / r <= high * (1 + SKIDDING) for r in rates)

        return [line for line in self._described if line.kind != "shaft" and fits(line)]

    def _numbers(self, mapped: Mapped, train: Train) -> dict[str, Any]:
        lines, order = mapped.lines, train.order / self._turn
        numbers: dict[str, Any] = {
            "frequency_hz": round(train.order * mapped.speed_hz, 2),
            "band_hz": [round(float(edge)) for edge in lines.map.bands_hz[train.band]],
            "coherence": round(lines.in_band(train.band, train.order), 3),
            "broadband_coherence": round(lines.in_band(-1, train.order), 3),
            "suggests": train.source,
            "matches": [
                [line.name if line.kind == "bearing" else "gear", line.part]
                for line in self._matches(mapped, train.order)
            ],
        }
        if self._timed:
            return numbers
        nearest = min(
            self._described, key=lambda line: abs(math.log(line.order / self.shaft.ratio / order))
        )
        return numbers | {
            "order": round(order, 3),
            "shaft": self.shaft.name,
            "nearest": _name(nearest),
            "nearest_order": round(nearest.order / self.shaft.ratio, 3),
        }

    def _in_words(self, train: Train, seen: dict[str, Any]) -> str:
        rate, (low_hz, high_hz) = f"at {seen['frequency_hz']:.4g} Hz", seen["band_hz"]
        if not self._timed:
            rate = f"{seen['order']:.2f} times in a turn of the {self.shaft.name} shaft, {rate}"
        words = (
            f"{self._front_end.channel} hears impacts {rate}, ringing at {low_hz} to {high_hz} Hz "
            f"(coherence {seen['coherence']:.2f}). {SOURCES[train.source]}"
        )
        if self._timed:
            return words
        nearest = f"{seen['nearest']}, at order {seen['nearest_order']:.2f}"
        if seen["matches"]:
            return f"{words} Their rate is near that of {nearest}."
        return f"{words} Their rate matches nothing described; the nearest is {nearest}."

    def _why_not_sound(self) -> str:
        """Why the bearings that this sensor hears cannot be called sound, if so."""
        if not self.train or self.train.score < 1:
            return ""
        machine, channel = self._setup.machine, self._front_end.channel
        heard = machine.bearings_heard(machine.channels[self._front_end.row])
        parts = {part for _, part in self.evidence["matches"]}
        if parts and parts.isdisjoint(heard):
            return ""
        return (
            f"{channel} hears strong impacts that no described fault accounts for; check the "
            "bearings' orders and the speed"
        )


def _top_near(lines: Lines, band: int, order: float) -> float:
    """The order of the highest peak within a line's width."""
    reach = 2.5 / lines.revs + LINE_WIDTH * order
    bands, orders = lines.peaks(order - reach, order + reach)
    orders = orders[bands == band]
    return float(orders[lines.height(np.array(band), orders).argmax()]) if len(orders) else order


def _has_cage_sidebands(lines: Lines, band: int, order: float, turn: float) -> bool:
    spacings = turn * np.arange(*CAGE_ORDERS, 1 / lines.revs)
    below, above = (lines.comb(band, order + sign * spacings)[0] for sign in (-1, 1))
    return bool(np.minimum(below, above).max() > SIDEBAND_SHARE * lines.in_band(band, order))


def _name(line: ForcingFrequency) -> str:
    if line.kind == "bearing":
        return f'the {FAULTS[line.name].name} of "{line.part}"'
    return f'{line.name} in "{line.part}"' if line.kind == "tooth" else line.name
