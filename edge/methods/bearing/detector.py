"""Bearing faults from the current: a summed CUSUM on bin power over its own noise floor.

A slow shaft takes minutes to fill a frame, and in light wind a lull may end every one too soon.
So until a stretch of signal has given a whole frame, the same rules judge short ones.
"""

from typing import Any

from edge.dsp.signals import Hop
from edge.findings import Judgement, Plot, Subject
from edge.machine import Shaft
from edge.methods.base import Detector, Setup, Sight, UnavailableError
from edge.methods.bearing import cusum
from edge.methods.bearing.bank import Bank
from edge.methods.bearing.published import PublishedBearingDetector
from edge.methods.bearing.windows import FRAME_REVS, Window, short_windows, windows


class BearingDetector:
    def __init__(self, setup: Setup, sought: list[Window]) -> None:
        self._live = setup.live
        self._whole, self._short = (
            _banks(setup, sought),
            _banks(setup, short_windows(setup.machine)),
        )
        self._banks = [*self._whole.values(), *self._short.values()]
        self.subjects = [window.subject for window in sought]
        self._banks_of = {s: [b for b in self._banks if s in b.watches] for s in self.subjects}
        self.framings = [framing for bank in self._banks for framing in bank.framings]
        self._unbroken: set[Shaft] = set()  # those whose present stretch has given a whole frame
        self._speed_hz = setup.machine.shaft_hz[0]

    @property
    def blind(self) -> str:
        reasons = [bank.framed.blind for bank in self._banks]
        return reasons[-1] if all(reasons) else ""

    def sight(self, subject: Subject) -> Sight:
        banks = self._banks_of[subject]
        reasons = [bank.framed.blind or bank.watches[subject].blind for bank in banks]
        frame_s = FRAME_REVS / (self._speed_hz * banks[0].shaft.ratio)
        if banks[0].shaft in self._unbroken:
            del reasons[1:]
        return Sight(frame_s, reasons[-1] if all(reasons) else "", banks[0].watches[subject].weak)

    def forget(self, subject: Subject) -> None:
        for bank in self._banks_of[subject]:
            bank.watches[subject].forget()

    def update(self, hop: Hop) -> list[Judgement]:
        self._speed_hz = hop.rotation.speed_hz if hop.rotation else self._speed_hz
        judgements = []
        for bank in self._banks:
            for frame in bank.framed.select(hop):
                if bank.revs == FRAME_REVS:
                    self._unbroken.add(bank.shaft)
                elif bank.shaft in self._unbroken and not any(map(bank.found, bank.watches)):
                    continue
                bank.take(frame)
                judgements += (said := self._judge(bank, hop.end_s))
                bank.rest(hop, said)
        if hop.last and not self._live:
            for bank in self._banks:
                if bank.revs == FRAME_REVS or bank.shaft not in self._unbroken:
                    bank.close()
                    judgements += self._judge(bank, hop.end_s)
        if not (hop.track and hop.track.follows and hop.rotation):
            self._unbroken.clear()
        return judgements

    def plots(self, subject: Subject) -> list[Plot]:
        banks = sorted(self._banks_of[subject], key=lambda bank: not bank.found(subject))
        return next(filter(None, (bank.plots(subject) for bank in banks)), [])

    def snapshot(self) -> dict[str, Any]:
        return {
            key: [watch.snapshot() for bank in banks.values() for watch in bank.watches.values()]
            for key, banks in (("watches", self._whole), ("short", self._short))
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        for key, banks in (("watches", self._whole), ("short", self._short)):
            watches = [watch for bank in banks.values() for watch in bank.watches.values()]
            for watch, saved in zip(watches, snapshot.get(key, ()), strict=key in snapshot):
                watch.restore(saved)

    def _judge(self, bank: Bank, time_s: float) -> list[Judgement]:
        """What either length of frame has found, the other may not call sound."""
        judgements = bank.judge(time_s)
        other = (self._short if bank.revs == FRAME_REVS else self._whole).get(bank.shaft)
        return [j for j in judgements if j.severity or not (other and other.found(j.subject))]


def _banks(setup: Setup, sought: list[Window]) -> dict[Shaft, Bank]:
    candidates = 2 * len(cusum.GAINS) * sum(window.high - window.low for window in sought)
    return {
        shaft: Bank(setup, [window for window in sought if window.shaft == shaft], candidates)
        for shaft in dict.fromkeys(window.shaft for window in sought)
    }


def build(setup: Setup) -> Detector:
    machine = setup.machine
    if not machine.rows("current"):
        raise UnavailableError("needs a current channel")
    if not machine.bearings:
        raise UnavailableError("needs a [[bearing]]")
    if not machine.speed_from:
        raise UnavailableError("needs a speed channel, or one fixed speed_rpm")
    sought = windows(machine)
    top_hz = max(machine.sideband_hz(w.high / FRAME_REVS, w.shaft) for w in sought)
    if top_hz >= setup.rate_hz / 2:
        raise UnavailableError(f"needs a sample rate above {2 * top_hz:.0f} Hz")
    if setup.options.bearing_method == "published":
        return PublishedBearingDetector(setup, sought)
    return BearingDetector(setup, sought)
