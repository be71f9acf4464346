"""The service: the loop, and the parts that it reads, judges, records and publishes with."""

from edge.service.loop import Service, Step

__all__ = ["Service", "Step"]
