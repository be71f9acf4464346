"""Tells a turbine controller, SCADA or a fleet what the monitor sees."""

from collections.abc import Callable

from drivers.errors import require
from edge.alarms import Request
from edge.config.schema import Config
from edge.scada.publisher import Publisher
from edge.store.log import Log

__all__ = ["Publisher", "build_publishers", "require_libraries"]


def require_libraries(config: Config) -> None:
    if config.modbus:
        require("pymodbus", "modbus")
    if config.mqtt:
        require("paho.mqtt", "mqtt")


def build_publishers(
    config: Config, log: Log, request: Callable[[Request], bool]
) -> list[Publisher]:
    """Those that the config asks for, started. Only their own libraries are loaded."""
    require_libraries(config)
    publishers: list[Publisher] = []
    if config.modbus:
        from edge.scada.modbus import ModbusPublisher

        publishers.append(ModbusPublisher(config.modbus, request))
    if config.mqtt:
        from edge.scada.mqtt import MqttPublisher

        publishers.append(MqttPublisher(config.mqtt, config.turbine.name, log))
    return publishers
