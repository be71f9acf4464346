"""A condition indicator as a sentence, as numbers and as pictures."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from edge.dsp.vibration.mesh import Wheel, wheels_of
from edge.findings import Plot, rounded
from edge.machine import Gear
from edge.methods.gear_vibration.blame import Blame
from edge.methods.gear_vibration.indicators import Indicator, mesh_m_s2


def sentence(blame: Blame) -> tuple[str, str]:
    """What was seen, and the cause that chooses the advice."""
    indicator, wheel = blame.indicator, blame.wheel
    measure, channel = indicator.measure, indicator.reading.channel
    part, size = (
        f'the {wheel.name} of stage "{wheel.stage}"',
        f"{measure.value:.2g} m/s2 on {channel}",
    )
    if not indicator.profile:
        grown = f"have grown from {measure.usual:.2g} to {size}."
        if indicator.kind == "sidebands":
            return f"The sidebands of {part} {grown}", "sidebands"
        return f'The mesh tones of stage "{wheel.stage}" {grown}', ""
    if indicator.bare and indicator.score < 1:
        return (
            f"Something knocks once a turn of the generator's shaft ({size}), but the mesh is "
            f"undisturbed. It may be the coupling, the brake disc or a tooth of {part}."
        ), "coupling"
    what = "knocks" if indicator.kind == "knock" else "disturbs the mesh"
    seen = (
        f"One tooth of {part} {what} each time round, {indicator.profile.ratio:.1f} times as much "
        f"as any other ({size})."
    )
    for rival in blame.rivals:
        seen += f' It could also be the {rival.name} of "{rival.stage}", on the same shaft.'
    if indicator.bare:
        seen += " The coupling or the brake disc on this shaft could knock in the same way."
    return seen, "tooth"


def teeth(gear: Gear) -> dict[str, int]:
    """As the keys of its table."""
    sides = {"wheel": "input", "pinion": "output"}
    return {f"{sides.get(wheel.name, wheel.name)}_teeth": wheel.teeth for wheel in wheels_of(gear)}


def keys(gear: Gear) -> str:
    counts = ", ".join(f"{key} = {count}" for key, count in teeth(gear).items())
    return counts + " (a planet may have one more or less)" * bool(gear.planets)


def proposal(stage: str, heard: Sequence[Gear]) -> str:
    """For a stage known by its ratio, if its mesh has been heard to fit just one count."""
    if len(heard) != 1:
        return ""
    return f'the mesh of "{stage}" fits {keys(heard[0])}; give these in place of its ratio'


def by_ratio(stage: str, heard: Sequence[Gear]) -> str:
    if proposed := proposal(stage, heard):
        return f"{proposed}, and wear is watched too"
    return f'"{stage}" is known only by its ratio, so damaged teeth are found, but not even wear'


def numbers(indicator: Indicator, wheel: Wheel) -> dict[str, Any]:
    reading, average = indicator.reading, indicator.reading.average
    seen: dict[str, Any] = {
        "sign": indicator.kind,
        "channel": reading.channel,
        "speed_rpm": round(reading.point.speed_rpm or 0.0, 2),
        "mesh_m_s2": rounded(mesh_m_s2(reading)),
        indicator.measure.name: rounded(indicator.measure.value),
    }
    if indicator.kind != "mesh":
        seen |= {"wheel": wheel.name, "order": round(wheel.order, 5), "contacts": reading.contacts}
    if indicator.profile:
        seen["times_other_teeth"] = rounded(indicator.profile.ratio)
    if indicator.band_hz:
        seen["band_hz"] = list(indicator.band_hz)
    if average:
        seen["residual_kurtosis"] = rounded(average.kurtosis)
    return seen


def plots(indicator: Indicator) -> list[Plot]:
    reading, wheel = indicator.reading, indicator.reading.wheel
    profile = indicator.profile or (reading.average.dent if reading.average else None)
    if not profile:
        return []
    count = len(profile.values)
    # The wheel has no mark to count from, so the loudest tooth is put in the middle.
    values = np.roll(profile.values, count // 2 - int(profile.values.argmax()))
    teeth = (np.arange(count) - count // 2) * wheel.period / count
    what = "Knocks" if indicator.kind == "knock" else "Departure from the usual mesh"
    return [
        Plot(
            f"{what} on {reading.channel}, tooth by tooth round the {wheel.name} of {wheel.stage}",
            "Teeth from the loudest",
            "Peak acceleration (m/s2)",
            teeth.round(2).tolist(),
            [rounded(value) for value in values],
            threshold=indicator.measure.smallest if indicator.profile else None,
        )
    ]
