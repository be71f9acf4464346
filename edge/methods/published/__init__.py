"""The papers' own forms of three methods, for comparison."""
