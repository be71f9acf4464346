"""The fault table: all that the monitor knows of each kind of fault, apart from how to find it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from edge.findings import Severity, Subject

LEVEL = "vibration_level"  # its component is the accelerometer, but the fault is the machine's
SENSOR = "sensor"
CURRENTS = "currents"  # among what a fault taints: all that is learned from them
# Causes of a level's finding that matter beyond its advice.
SITE_LIMIT, TONES, IMPACTS = "site limit", "tones", "impacts"
# For how long slow damage must be seen at one speed. A line that only has to grow is mimicked for
# as long as the wind holds a speed. A bearing's has already passed tests of its shape and arrival.
WAIT_S, SHORT_WAIT_S = 900.0, 120.0

ANOTHER_DAY_S = 25 * 3600.0  # a slow value's look is a day long, so this takes one more
# The fault that each kind of slow value can show. Its component is the value's name.
VALUE_FAULTS = {
    "temperature": "overheating",
    "pressure": "pressure",
    "counter": "debris",
    "power": "underperformance",
}
ICE = "ice"  # a cause


class Explains(NamedTuple):
    """A line in the current that this fault shares with another, which is then only suspected."""

    effect: str  # the other fault's name, or its start
    ratio: float  # the effect is explained up to this many times this fault's own score
    early: bool = False  # the shared line outgrows its own, so it counts before it is a finding
    whole_orders: bool = False  # only a line that lies on a multiple of shaft speed
    by_size: bool = False  # the ratio is of their measures, where both are shares of the current


@dataclass(frozen=True)
class Fault:
    """In its texts, {} is the component."""

    name: str  # alone, in running text
    title: str
    part: str  # what is judged; a bearing's four faults share one
    sought: str  # what that part is watched for
    job: str
    bring: str  # tools and spares for that job, in few enough words for an SMS
    kinds: tuple[str, ...]  # of the parts whose repair ends it
    # A finding's message, by the observation's cause. It may use {seen}, {component}, {when} and
    # the keys of the evidence.
    advice: Mapping[str, str]
    suspected: Mapping[str, str] = field(default_factory=dict)  # the same for a suspicion
    urgent: bool = False  # even a warning cannot wait for the next visit
    wait_s: float = 0.0  # until time alone confirms it; 0 for what needs no confirmation
    taints: tuple[str, ...] = ()  # the other faults whose baselines it would spoil
    explains: tuple[Explains, ...] = ()
    # How it can raise an accelerometer's level: in any way if that hears the part, or by tones.
    shakes: Literal["nearby", "tones", "not"] = "not"
    # Its measure is trended among a sensor's levels, and its score always tells something, since
    # it is held against fixed limits while it is learned.
    is_level: bool = False

    def when(self, severity: Severity | None) -> str:
        return "soon" if self.urgent or severity == "alarm" else "at the next visit"


def _bearing(name: str) -> Fault:
    """Its words must suit oil as well as grease: on the generator's shaft or the rotor's, a
    description does not tell a gearbox's bearing from its neighbour outside.
    """
    damage = f'{name} damage in bearing "{{component}}": {{seen}}'
    advice = damage.capitalize() + " Inspect it {when}, and test its lubricant for metal."
    return Fault(
        name,
        f'{name.capitalize()} damage in bearing "{{}}"',
        'bearing "{}"',
        name,
        'Inspect bearing "{}" and sample its lubricant',
        "a borescope, a lubricant sample kit and a vibration meter",
        ("bearing",),
        {"": advice, "no baseline": f"{advice} If it proves sound, close the alarm as false."},
        {"": f"Possible {damage} No action is needed unless it grows."},
        wait_s=SHORT_WAIT_S,
        shakes="nearby",
    )


def _short(check: str) -> str:
    return (
        f"Shorted stator turns are likely: {{seen}} Check {check}, and test the stator winding "
        "soon, as shorted turns spread quickly."
    )


def _open_switch(test: str) -> str:
    return (
        "An open switch or diode in the converter is likely: {seen} Read the converter's fault "
        f"log, and test {test} soon: the others are overloaded, and the torque pulsates."
    )


# By the kind of channel and its problem.
SENSOR_REMEDIES = {
    "current open": "check the clamp and its cable",
    "current stuck": "check the sensor's supply and the converter's input",
    "current clipped": "choose a wider input range or a larger clamp",
    "current reversed": "turn the clamp round, or make its scale negative",
    "current invalid": "check the converter's input",
    "current mismatched": "check that the clamp is shut and its scale is right, then test the "
    "insulation to earth",
    "current silent": "unless the generator is off line, check the clamps, their supply and cables",
    "speed no speed": "check the sensor's gap and cable, its pulses_per_rev or scale, and "
    "speed_rpm",
    "voltage dead": "check its fuse, its cable and the input number",
    "voltage clipped": "choose a wider input range or a larger divider",
    "voltage reversed": "swap its two leads, or make its scale negative",
    "voltage swapped": "swap those two inputs, so that each voltage is on the phase of its current",
    "voltage invalid": "check the converter's input",
    "voltage mismatched": "check its scale and its leads with a meter, and if it reads right, "
    "test the stator winding",
    "vibration invalid": "check the recorder and its range",
    "vibration silent": "check the sensor, its cable and its supply",
    "vibration lifeless": "check that it is on its mount, and its cable, supply and scale",
    "vibration saturated": "choose a wider input range or a less sensitive sensor",
    "vibration wrapped": "check that the recorder does not write negative counts as unsigned, and "
    "that the input is not a pulse signal's",
    "vibration intermittent": "check its cable, connector and supply",
    "vibration rhythmic": "check the recorder for samples that are lost, repeated or spoilt "
    "between its blocks, and its cable for electrical pickup",
    "value impossible": "check the sensor and its cable, and this channel's input, type and scale",
    "value missing": "check the sensor in the controller's own display, and this channel's input",
    "value frozen": "check the sensor, and that the controller still renews this value",
}

# The order is part of the Modbus register map: add new faults at the end.
FAULTS = {
    "bearing_outer": _bearing("outer race"),
    "bearing_inner": _bearing("inner race"),
    "bearing_roller": _bearing("roller"),
    "bearing_cage": _bearing("cage"),
    "stator_winding": Fault(
        "stator winding",
        "Shorted turns in the stator winding",
        "stator winding",
        "shorted turns",
        "Test the stator winding and its connections",
        "insulation and surge testers, and a milliohm meter",
        ("generator", "stator"),
        {
            "": _short("the generator's terminals and cables"),
            "two voltages": _short("the two voltage sensors against a meter"),
            "grid unmeasured": _short("that the grid voltages are balanced"),
            "converter unmeasured": _short("that the converter's phases are balanced"),
            "hidden": "{seen} Until they are ruled out, test the stator winding soon, as shorted "
            "turns spread quickly.",
        },
        {
            "brief": "{seen} Test the stator winding if it recurs on a steady grid.",
            "grid": "{seen} Measure the grid's voltages; if they are balanced, test the stator "
            "winding.",
            "supply": "{seen} Check the converter's phases.",
            "sensors": "{seen} Check the voltage sensors and their cables.",
        },
        urgent=True,
        # Shorted turns distort the air-gap field, which raises the shaft's sidebands.
        explains=(Explains("eccentricity", 1.0),),
        shakes="tones",
    ),
    "rotor_imbalance": Fault(
        "imbalance",
        "Rotor imbalance",
        "rotor balance",
        "imbalance of the blades",
        "Inspect the blades and their pitch",
        "blade inspection gear and a pitch gauge",
        ("rotor",),
        {
            "": "{seen} Inspect the blades for ice, marine growth, water or damage, and check "
            "their pitch angles."
        },
        wait_s=WAIT_S,
        taints=(LEVEL,),
        # Its ripple mixes with blade passing and the shaft's own lines.
        explains=(Explains("bearing_", 5.0, whole_orders=True),),
        shakes="tones",
    ),
    "rotor_asymmetry": Fault(
        "asymmetry",
        "Generator rotor asymmetry",
        "generator rotor",
        "broken bars, unequal phases",
        "Inspect the generator's rotor circuit",
        "a milliohm meter, a borescope, and brushes if it has any",
        ("generator",),
        {
            "": "{seen} Check the brushes and slip rings, and compare the three rotor phases' "
            "resistances.",
            "induction": "{seen} Check the rotor for broken bars, cracked end rings or unequal "
            "phase resistances.",
        },
        wait_s=WAIT_S,
        shakes="tones",
    ),
    "eccentricity": Fault(
        "eccentricity",
        "Eccentricity or misalignment",
        "alignment",
        "misalignment, an uneven air gap",
        "Check the generator's alignment, coupling and air gap",
        "an alignment kit, shims and feeler gauges",
        ("generator",),
        {
            "": "{seen} Misalignment or an uneven air gap is likely: check the coupling, the "
            "generator's feet and the play in its bearings."
        },
        wait_s=WAIT_S,
        taints=(LEVEL,),
        # Misalignment raises higher multiples of shaft speed too, where a race's line may lie.
        explains=(Explains("bearing_", 5.0, early=True, whole_orders=True),),
        shakes="tones",
    ),
    "gear": Fault(
        "gear",
        'Gear damage in stage "{}"',
        'gear "{}"',
        "worn or broken teeth",
        'Inspect the teeth and oil of stage "{}"',
        "a borescope, oil sample bottles and an oil filter",
        ("gear",),
        {
            "": "{seen} Worn or damaged teeth are likely: take an oil sample, and inspect this "
            "stage.",
            "tooth": "{seen} A broken or cracked tooth is likely: inspect the {wheel}, and look "
            "for chips in the oil filter.",
            "sidebands": "{seen} It may run out of true, or have several damaged teeth: inspect "
            "it and its bearings.",
        },
        {"coupling": "{seen} Look at them on the next visit."},
        wait_s=WAIT_S,
        # A damaged tooth of the pinion on the generator's shaft meshes once a turn.
        taints=("eccentricity",),
        explains=(Explains("eccentricity", 3.0, early=True),),
        shakes="nearby",
    ),
    LEVEL: Fault(
        "vibration",
        'High vibration at "{}"',
        'vibration at "{}"',
        "a high or risen level, impacts",
        'Check balance, alignment and mountings near "{}"',
        "a vibration meter, a torque wrench and an alignment kit",
        (),
        {
            "": "{seen} Check bearings, gears, lubrication and mountings near it {when}, and that "
            "the sensor is tight and its scale unchanged.",
            SITE_LIMIT: "{seen} Check balance, alignment, mountings and bearings, and that the "
            "sensor is tight.",
            IMPACTS: "{seen} Inspect the bearings and gears near it {when}, and check their "
            "description and the speed.",
        },
        {IMPACTS: "{seen} Check the description of the parts near it, and watch whether it grows."},
        wait_s=SHORT_WAIT_S,
        is_level=True,
    ),
    SENSOR: Fault(
        "sensor",
        'Sensor fault on "{}"',
        'sensor "{}"',
        "failure",
        'Check sensor "{}" and its cable',
        "a multimeter, and a spare sensor and cable",
        ("channel",),
        {cause: f"{{seen}}; {remedy}." for cause, remedy in SENSOR_REMEDIES.items()},
        urgent=True,
    ),
    "converter": Fault(
        "converter",
        "An open switch or diode in the converter",
        "converter",
        "an open switch or diode",
        "Read the converter's fault log, and test the named leg's switches and gate drivers",
        "a multimeter, fuses, a power module and its gate driver",
        ("converter",),
        {
            "": _open_switch("that leg's switches, diodes, fuses and gate drivers"),
            "rotor": _open_switch("the switches and gate drivers of the rotor's converter"),
        },
        {"": "It seems that {seen} Read the converter's fault log."},
        urgent=True,
        # A lost half-wave mixes with every line of the current, but makes none as large as itself.
        taints=(CURRENTS,),
        # In a rotor it is itself an asymmetry, whose measure adds up several such lines.
        explains=(Explains("", 0.5, by_size=True), Explains("rotor_asymmetry", 3.0, by_size=True)),
        shakes="tones",
    ),
    "current_anomaly": Fault(
        "unexplained line",
        "An unexplained line in the generator's current",
        "rest of the current",
        "lines that nothing explains",
        "Find what modulates the generator's current",
        "a current clamp, a vibration meter and the drawings",
        ("generator",),
        {
            "": "{seen} Nothing that is described explains it. Check the description of bearings "
            "and gears, and inspect the drive train and the converter {when}."
        },
        {
            "described": "{seen} If no fault is named soon, inspect that part.",
            "tone": "{seen} It lies on one side of the fundamental only, so its cause is "
            "electrical: check the converter, the generator's rotor and the sensors' cables.",
        },
        wait_s=SHORT_WAIT_S,  # it is ten times as deep as the others need be
        # With no speed known, the band in which a rotor's sideband is sought may take it in.
        taints=("rotor_asymmetry",),
    ),
    "overheating": Fault(
        "heat",
        'Overheating at "{}"',
        'temperature "{}"',
        "overheating",
        'Check the cooling and lubrication at "{}"',
        "a thermal camera, filters, and oil, grease or coolant",
        ("channel",),
        {
            "": "{seen} Check its cooler, fan, filter, thermostat and oil or grease {when}, and "
            "the sensor against a thermometer.",
            "sisters": "{seen} Check this one's connections, cooling and lubrication {when}, and "
            "the sensors against a thermometer.",
            SITE_LIMIT: "{seen} Check its cooling and lubrication, and lower the load if it rises.",
        },
        wait_s=ANOTHER_DAY_S,
    ),
    "pressure": Fault(
        "pressure",
        'Wrong pressure at "{}"',
        'pressure "{}"',
        "too high or too low a pressure",
        'Check the pump, filter and oil at "{}"',
        "a pressure gauge, a filter, seals and oil",
        ("channel",),
        {"": "{seen} Check the oil's level, the pump, filter and valves, and for leaks, {when}."},
        wait_s=ANOTHER_DAY_S,
    ),
    "debris": Fault(
        "debris",
        'A rising count at "{}"',
        'counter "{}"',
        "a rising rate",
        'Find why "{}" counts faster',
        "oil sample bottles, a filter and a pressure gauge",
        ("channel",),
        {
            "": "{seen} If these are particles, take an oil sample and open the filter {when}. If "
            "they are a pump's starts, look for a leak or a flat accumulator."
        },
        wait_s=ANOTHER_DAY_S,
    ),
    "underperformance": Fault(
        "power curve",
        'Too little power at "{}"',
        'power curve "{}"',
        "too little power for the wind",
        'Check the anemometer, yaw, pitch and blades, for the loss at "{}"',
        "a spare anemometer and vane, a pitch gauge and binoculars",
        ("channel",),
        {
            "": "{seen} Check the anemometer, the yaw's alignment, the pitch angles and the blades "
            "{when}, and that the turbine is not held back.",
            ICE: "{seen} It is near freezing, so it may be ice: keep clear of the rotor, and see "
            "whether the loss ends with a thaw. If not, check the anemometer, yaw and pitch.",
        },
    ),
}


def fault_named(name: str) -> Fault:
    """Also for one in the log of a later release."""
    words = name.replace("_", " ")
    title = f'{words.capitalize()} on "{{}}"'
    unknown = Fault(words, title, '"{}"', words, 'Inspect "{}"', "the usual tools", (), {})
    return FAULTS.get(name, unknown)


def message(
    subject: Subject, severity: Severity | None, cause: str, seen: str, evidence: Mapping[str, Any]
) -> str:
    """What was seen, and what to do about it: for a finding, or with no severity a suspicion."""
    fault = FAULTS[subject.fault]
    texts = fault.advice if severity else fault.suspected
    text = texts.get(cause) or texts.get("", "{seen} It is not yet enough to warn of.")
    own = {"seen": seen, "component": subject.component, "when": fault.when(severity)}
    return text.format_map({**evidence, **own})
