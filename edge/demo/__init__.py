"""The simulated cases that `statorwatch demo` takes through the real service."""
