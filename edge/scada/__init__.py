"""Tells a turbine controller, SCADA or a fleet what the monitor sees."""
