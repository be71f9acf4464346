"""The [modbus] and [mqtt] tables."""

from drivers.settings import Table


class Modbus(Table):
    pass


class Mqtt(Table):
    pass
