"""A sign as a sentence, as numbers and as pictures."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from edge.findings import Judgement, Plot
from edge.methods.vibration.gears.blame import Blame
from edge.methods.vibration.gears.signs import Kind, Sign, mesh_m_s2
from edge.methods.vibration.gears.wheels import Wheel


def explained(judgement: Judgement, lead: Blame, blames: Sequence[Blame]) -> Judgement:
    """With its trends and, if anything is amiss, its message and evidence."""
    trend = {sign.measure.name: sign.measure.value for sign in largest(blames).values()}
    if not (judgement.severity or judgement.suspicion):
        return replace(judgement, evidence={"trend": trend})
    evidence = _numbers(lead.sign, lead.wheel) | {"baseline": lead.post.norms.learned}
    return replace(judgement, message=_sentence(lead), evidence=evidence | {"trend": trend})


def largest(blames: Sequence[Blame]) -> dict[Kind, Sign]:
    """Of each kind of sign. With nothing amiss the best score is chance, and would hop about."""
    signs = sorted((one.sign for one in blames), key=lambda sign: sign.measure.value)
    return {sign.kind: sign for sign in signs}


def _sentence(blame: Blame) -> str:
    sign, wheel = blame.sign, blame.wheel
    measure, channel = sign.measure, sign.reading.channel
    part = f'the {wheel.name} of stage "{wheel.stage}"'
    if sign.profile:
        what = "knocks" if sign.kind == "knock" else "disturbs the mesh"
        seen = (
            f"One tooth of {part} {what} each time round, {sign.profile.ratio:.1f} times as much "
            f"as any other ({measure.value:.2g} m/s2 on {channel}). A broken or cracked tooth is "
            f"likely: inspect the {wheel.name}, and look for chips in the oil filter."
        )
    elif sign.kind == "sidebands":
        seen = (
            f"The sidebands of {part} have grown from {measure.usual:.2g} to {measure.value:.2g} "
            f"m/s2 on {channel}. It may run out of true, or have several damaged teeth: inspect "
            "it and its bearings."
        )
    else:
        seen = (
            f'The mesh tones of stage "{wheel.stage}" have grown from {measure.usual:.2g} to '
            f"{measure.value:.2g} m/s2 on {channel}. Worn teeth are likely: take an oil sample, "
            "and inspect this stage."
        )
    if sign.bare and sign.score < 1:
        return (
            f"Something knocks once a turn of the generator's shaft ({measure.value:.2g} m/s2 on "
            f"{channel}), but the mesh is undisturbed. It may be the coupling, the brake disc or "
            f"a tooth of {part}: look at them on the next visit."
        )
    for rival in blame.rivals:
        seen += f' Inspect the {rival.name} of "{rival.stage}" too; it is on the same shaft.'
    if sign.bare:
        seen += " The coupling or the brake disc on this shaft could knock in the same way."
    return seen


def _numbers(sign: Sign, wheel: Wheel) -> dict[str, Any]:
    reading, average = sign.reading, sign.reading.average
    seen: dict[str, Any] = {
        "sign": sign.kind,
        "channel": reading.channel,
        "speed_rpm": round(reading.point.speed_rpm or 0.0, 2),
        "mesh_m_s2": _short(mesh_m_s2(reading)),
        sign.measure.name: _short(sign.measure.value),
    }
    if sign.kind != "mesh":
        seen |= {"wheel": wheel.name, "order": round(wheel.order, 5), "contacts": reading.contacts}
    if sign.profile:
        seen["times_other_teeth"] = _short(sign.profile.ratio)
    if sign.band_hz:
        seen["band_hz"] = list(sign.band_hz)
    if average:
        seen["residual_kurtosis"] = _short(average.kurtosis)
    return seen


def plots(sign: Sign) -> list[Plot]:
    reading, wheel = sign.reading, sign.reading.wheel
    profile = sign.profile or (reading.average.dent if reading.average else None)
    if not profile:
        return []
    count = len(profile.values)
    # The wheel has no mark to count from, so the loudest tooth is put in the middle.
    values = np.roll(profile.values, count // 2 - int(profile.values.argmax()))
    teeth = (np.arange(count) - count // 2) * wheel.period / count
    what = "Knocks" if sign.kind == "knock" else "Departure from the usual mesh"
    return [
        Plot(
            f"{what} on {reading.channel}, tooth by tooth round the {wheel.name} of {wheel.stage}",
            "Teeth from the loudest",
            "Peak acceleration (m/s2)",
            teeth.round(2).tolist(),
            [_short(value) for value in values],
            threshold=sign.measure.smallest if sign.profile else None,
        )
    ]


def _short(value: float) -> float:
    return float(f"{value:.4g}")
