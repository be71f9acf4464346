"""Relay outputs. Each module has a `Settings` table whose `build` makes the relay's board."""

RELAYS = {
    "gpio": "drivers.relays.gpio",
    "lcus": "drivers.relays.lcus",
    "modbus": "drivers.relays.modbus",
    "nidaq": "drivers.relays.nidaq",
    "numato": "drivers.relays.numato",
    "simulated": "drivers.relays.simulated",
}
