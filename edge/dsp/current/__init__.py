"""Stages for the stator's currents and voltages."""
