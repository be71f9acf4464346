"""The alarm book, and which relays follow from it."""

from edge.alarms.records import Request as Request  # docs/python.md offers it here
