"""The parts of the two vibration detectors."""
