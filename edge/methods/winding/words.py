"""What the winding detector tells a technician."""

from edge.machine import Machine
from edge.methods.winding.reading import Doubt, Reading

DOUBTS: dict[Doubt, str] = {
    "brief": "The three currents were unbalanced for a moment: a grid dip, or a short that "
    "cleared. Test the stator winding if it recurs on a steady grid.",
    "grid": "The three currents are unbalanced, but by no more than the grid may draw. Measure "
    "the grid's voltages; if they are balanced, test the stator winding.",
    "supply": "The voltages are unbalanced, and the currents follow them as a sound winding's "
    "would. Check the converter's phases.",
    "sensors": "The voltages' unbalance changed, and the currents did not follow. Check the "
    "voltage sensors and their cables.",
}
NO_VOLTAGES = (
    "the voltage sensors cannot be trusted, so the winding is judged by its currents alone, and "
    "only a large short would be found; check those sensors"
)
_ADD_VOLTAGES = 'add kind = "voltage" channels'


def lasting_limit(machine: Machine) -> str:
    """What this set-up risks or misses, and what would mend that."""
    if machine.rows("voltage"):
        return ""
    if not machine.grid_tied:
        return (
            "weakly watched: a converter that controls the current hides shorted turns from it, "
            f"and no voltage is measured; {_ADD_VOLTAGES} (not needed behind a diode bridge)"
        )
    bound = machine.grid_unbalance_percent
    if bound is None:
        return (
            "risk of false alarms: with no voltage measured, an unbalanced grid looks like a "
            f"short; {_ADD_VOLTAGES}, or set grid_unbalance_percent = 2 in [turbine]"
        )
    if not bound:
        return ""
    rating = "" if machine.rated_current_a else ", or at least give rated_current_a"
    return (
        f"small shorts are only suspected, because a grid with {bound:g} % of unbalance may draw "
        f"as much; to find them, {_ADD_VOLTAGES}{rating}"
    )


def finding(reading: Reading, machine: Machine) -> str:
    evidence = reading.evidence
    test = "test the stator winding soon, as shorted turns spread quickly."
    if reading.hidden:
        return (
            "Shorted stator turns were seen, and nothing has shown that they are gone: the "
            f"supply or the load may hide them at present. Until they are ruled out, {test}"
        )
    amount = f"{reading.measure.value:.3g} {'A' if 'excess_a' in evidence else '%'}"
    seen = {
        "level": "is more than a healthy machine shows",
        "sudden": f"changed suddenly by {amount}",
        "baseline": f"lies {amount} from the healthy baseline",
    }[reading.kind]
    if "voltage_unbalance_percent" in evidence:
        what = "the unbalance that the supply does not explain"
        if len(machine.rows("voltage")) == 2:
            check = "Check the two voltage sensors against a meter"
        else:
            check = "Check the generator's terminals and cables"
    else:
        percent = evidence["negative_sequence_percent"]
        what = f"the unbalance of the three currents (now {percent:.1f} %)"
        supply = "grid voltages" if machine.grid_tied else "converter's phases"
        check = f"Check that the {supply} are balanced"
    if evidence.get("coil_lines"):
        seen += ", with the third harmonics of a single coil"
    return f"Shorted stator turns are likely: {what} {seen}. {check}, and {test}"
