"""Whether each indicator is growing, how fast, and when it will reach its alarm limit."""

from edge.forecast.from_log import from_log
from edge.forecast.history import Forecast, History, Hours, forecast
from edge.forecast.indicators import (
    Entry,
    Indicator,
    Scale,
    entry,
    indicator_of,
    renews,
    scale_of,
    scales_in,
    worst_first,
)
from edge.forecast.snapshots import Snapshots

__all__ = [
    "Entry",
    "Forecast",
    "History",
    "Hours",
    "Indicator",
    "Scale",
    "Snapshots",
    "entry",
    "forecast",
    "from_log",
    "indicator_of",
    "renews",
    "scale_of",
    "scales_in",
    "worst_first",
]
