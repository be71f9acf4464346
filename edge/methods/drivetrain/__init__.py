"""Eccentricity and gear faults, from the growth of their lines in the current."""
