"""The statorwatch application: config, analysis, alarms and the service."""
