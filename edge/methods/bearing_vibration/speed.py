"""Refines a stated or analogue speed from the lines that the shafts make in a map."""

from collections.abc import Sequence
from typing import NamedTuple

from edge.dsp.signals import Real
from edge.dsp.vibration.order_lines import CLEAR_NATS, Lines
from edge.machine import ORDER_TOLERANCE

FURTHER = 1.75  # times the speed's error: a shaft's line is safer to look for than a fault's
PLACED_BINS = 0.25  # how well a clear line is placed
LOWEST_BIN = 16  # a line below it places the speed no better than a nameplate


class Speed(NamedTuple):
    """True speed over the speed in use."""

    factor: float
    slowest: float  # between these lie the bearings' lines
    fastest: float
    error: float  # that is left, as a share
    turning: bool  # a shaft shows in the map


def refined(lines: Lines, error: float, shafts: Real, faults: Sequence[float]) -> Speed:
    """`shafts` and `faults` are orders. High harmonics would place the speed better, but one of
    them may be a fault's line.
    """
    reach = max(FURTHER * error, 0.5 / lines.revs)
    anchors = [float(order) for order in shafts if order * lines.revs >= LOWEST_BIN]
    anchors += [k for k in (2, 3) if 1 in anchors and k * (1 + 2 * reach) < min(faults)]
    guesses = []  # (order, factor, weight)
    for order in anchors:
        if order not in (1, 2, 3) and any(
            abs(fault / order - 1) < reach + ORDER_TOLERANCE for fault in faults
        ):
            continue
        bands, orders = lines.peaks(order * (1 - reach), order * (1 + reach))
        ratios = lines.ratio[bands, lines.bins_near(bands, orders)]
        if len(bands) and lines.nats(ratios.max()) > 2 * CLEAR_NATS:
            found = float(orders[ratios.argmax()])
            guesses.append((order, found / order, float(ratios.max()) * order**2))
    groups = [[g for g in guesses if abs(g[1] - one[1]) < 0.4 / lines.revs] for one in guesses]
    # A fault's sideband may pass for one of these lines, so the speed in use breaks a tie.
    agreeing = max(groups, key=lambda group: (len(group), -abs(group[0][1] - 1)), default=[])
    sure = len(agreeing) > 1 or any(order >= 1 and order in shafts for order, _, _ in agreeing)
    if not error:
        return Speed(1.0, 1.0, 1.0, 0.0, sure)
    order, factor, _ = max(agreeing, key=lambda guess: guess[2], default=(1.0, 1.0, 0.0))
    if (left := PLACED_BINS / lines.revs / order) >= error:
        return Speed(1.0, 1 - error, 1 + error, error, sure)
    if sure:
        return Speed(factor, factor, factor, left, True)
    return Speed(factor, min(factor, 1 - error), max(factor, 1 + error), error, False)
