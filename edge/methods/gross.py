"""What is too deep a line for any sound machine's current, whether or not there is a baseline."""

from edge.dsp.signals import Frame

# Converters and meshes make lines that keep their size in amperes. Under this share of full load,
# those of a sound machine may be deeper than is gross at a working load.
WORKING_LOAD = 0.25
# Waves come and go with the weather. A swell has periods of four seconds and more. Shorter waves,
# down to the second of a flume's, move only a rotor that turns faster than they come.
SWELL_HZ, WAVES_HZ = 0.25, 1.0


def gross_depth(depth: float, frame: Frame) -> float:
    """A depth of modulation that is gross at a working load, for the load of this frame."""
    return depth * max(1.0, WORKING_LOAD / (frame.load or 1.0))


def among_waves(order: float, frame: Frame) -> bool:
    """Whether waves could make a line of this order, in which case no depth is gross."""
    return order * frame.speed_hz < (WAVES_HZ if order < 1 else SWELL_HZ)
