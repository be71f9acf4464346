"""The live check of the sensors."""
