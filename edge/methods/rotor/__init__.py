"""Faults of the rotors: imbalance of the blades, and asymmetry of the generator's."""
