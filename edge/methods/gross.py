"""What is too deep a line for any sound machine's current, whether or not there is a baseline."""

from edge.catalogue import WAVES_HZ
from edge.dsp.signals import Frame

# Converters and meshes make lines that keep their size in amperes. Under this share of full load,
# those of a sound machine may be deeper than is gross at a working load.
WORKING_LOAD = 0.25


def gross_depth(depth: float, frame: Frame) -> float:
    """A depth of modulation that is gross at a working load, for the load of this frame."""
    return depth * max(1.0, WORKING_LOAD / (frame.load or 1.0))


def among_waves(order: float, frame: Frame) -> bool:
    """Whether a swell could make a line of this order, in which case no depth is gross."""
    return order * frame.speed_hz < WAVES_HZ
