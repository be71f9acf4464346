"""Sources of samples. Each module has a `Settings` table whose `build` makes the source."""

SOURCES = {
    "daqhat": "drivers.sources.daqhat",
    "file": "drivers.sources.recording",
    "nidaq": "drivers.sources.nidaq",
    "serial": "drivers.sources.serial_adc",
    "simulator": "drivers.sources.simulator",
}
