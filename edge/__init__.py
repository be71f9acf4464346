"""The statorwatch application: config, analysis, alarms and the service."""

__version__ = "0.2.0"
