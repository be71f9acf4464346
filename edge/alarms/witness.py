"""How one detector saw a fault: what could show that it has gone, or that it has grown.

A witness is a dictionary of JSON values, since it is stored with its alarm.
"""

from typing import Any

from edge.faults import CURRENTS, LEVEL, SITE_LIMIT, fault_named
from edge.findings import Judgement, Symptom

Witness = dict[str, Any]

# Within these ratios of where it was seen, a fault shows about as clearly.
_NEAR = {"speed_rpm": 1.15, "current_a": 1.3}
LASTING = 3  # findings in a row, so that one jolt is no growth
SETTLING = 6  # the first findings rest partly on signal from before the fault
GROWN = 2.0  # 6 dB, the usual step between an analyst's alert levels
GROWN_ELSEWHERE = 4.0  # at another speed or load, which can double it by itself
MOST_SYMPTOMS = 24  # more than a gear stage has lines; it must fit the spare of the open alarms
SHRUNK = 0.75  # a fault that has merely slipped under the threshold is not over

OTHER_YARDSTICK = (
    "the set-up, the baselines or the saved evidence have changed since it was last seen, so "
    "finding nothing now does not show that it has gone"
)


def seen(old: Witness | None, finding: Judgement, acknowledged: bool) -> tuple[Witness, bool]:
    """The witness after one more finding, and whether the damage has clearly grown."""
    basis = finding.basis
    yardstick = basis.yardstick if basis else None
    if not old or old["yardstick"] != yardstick:
        old = {"yardstick": yardstick, "findings": 0, "where": {}, "told_where": {}, "sizes": {}}
    name, size = _size(finding)
    sizes = old["sizes"].get(name, {"latest": [], "most": size, "told": size})
    latest = [*sizes["latest"], size][-LASTING:]
    lasting, told, told_where = min(latest), sizes["told"], old["told_where"]
    settling = not old["findings"] or (old["findings"] < SETTLING and not acknowledged)
    elsewhere = not _is_near(told_where, finding)
    grown = not settling and lasting >= (GROWN_ELSEWHERE if elsewhere else GROWN) * told > 0
    # A sensor's level has several signs, such as impacts and a site's limit. One explains no other.
    grown |= acknowledged and finding.fault == LEVEL and name not in (old["sizes"] or [name])
    if settling or grown or elsewhere:
        told, told_where = max(told, size if settling else lasting), _widened(told_where, finding)
    sizes = {"latest": latest, "most": max(sizes["most"], lasting), "told": told}
    return {
        "yardstick": yardstick,
        "findings": min(old["findings"] + 1, SETTLING),
        "where": _widened(old["where"], finding),
        "told_where": told_where,
        "sizes": old["sizes"] | {name: sizes},
        "signature": _with_symptoms(old.get("signature", []), finding),
        "site_limit": old.get("site_limit") or finding.cause == SITE_LIMIT,
    }, grown


def known(witness: Witness) -> Witness:
    """A person has acknowledged the damage as it now is; growth counts from here."""
    sizes = {n: s | {"told": max(s["told"], s["most"])} for n, s in witness["sizes"].items()}
    return witness | {"sizes": sizes, "told_where": witness["where"]}


def same_yardstick(witness: Witness | None, sound: Judgement) -> bool:
    now = sound.basis.yardstick if sound.basis else None
    return bool((witness["yardstick"] if witness else None) == now)


def could_show(witness: Witness | None, sound: Judgement) -> bool:
    """Whether a judgement on the same yardstick would have seen the fault, and saw less of it."""
    if not witness:
        return True
    # A level is raised on any of several indicators, of which the measure is only one.
    if (measure := sound.measure) and sound.fault != LEVEL:
        sizes = witness["sizes"].get(measure.name)
        usual = measure.usual or 0.0
        if sizes and (
            measure.smallest - usual > sizes["most"]
            or measure.value - usual > SHRUNK * sizes["most"]
        ):
            return False
    return _is_near(witness["where"], sound)


def _with_symptoms(signature: list[dict[str, Any]], finding: Judgement) -> list[dict[str, Any]]:
    """Each symptom at the largest size that has lasted."""
    entries = list(signature)
    for symptom in finding.signature:
        new = symptom.to_json()
        same = (i for i, entry in enumerate(entries) if Symptom.from_json(entry).is_same(symptom))
        if (place := next(same, None)) is None:
            entries.append(new | {"latest": [new["size"]]})
            continue
        latest = [*entries[place]["latest"], new["size"]][-LASTING:]
        size = max(entries[place]["size"], min(latest))
        entries[place] = entries[place] | {"latest": latest, "size": size}
    return entries[:MOST_SYMPTOMS]


def _size(finding: Judgement) -> tuple[str, float]:
    """How far it stands over the healthy level."""
    if measure := finding.measure:
        return measure.name, float(measure.value - (measure.usual or 0.0))
    return "score", float(finding.score)


def _point(judgement: Judgement) -> dict[str, float]:
    """A fault that distorts the currents also changes their size, which then tells no load."""
    distorts = CURRENTS in fault_named(judgement.fault).taints
    keys = [key for key in _NEAR if not (distorts and key == "current_a")]
    return {key: value for key in keys if (value := getattr(judgement.basis, key, None))}


def _widened(where: dict[str, list[float]], judgement: Judgement) -> dict[str, list[float]]:
    ends = {key: [*where.get(key, ()), value] for key, value in _point(judgement).items()}
    return where | {key: [min(values), max(values)] for key, values in ends.items()}


def _is_near(where: dict[str, list[float]], judgement: Judgement) -> bool:
    return all(
        where[key][0] / _NEAR[key] <= value <= where[key][1] * _NEAR[key]
        for key, value in _point(judgement).items()
        if key in where
    )
