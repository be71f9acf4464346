"""The levels of the measured IMS run to failure, one snapshot an hour."""

from drivers.sources.recording import RecordingSource
from edge.baseline.book import Baselines
from edge.config.load import parse_config
from edge.forecast.from_recordings import RecordingHistories

SITE = """
[turbine]
name = "IMS"
speed_rpm = 2000
[[channel]]
name = "de"
kind = "vibration"
input = 1
scale = 58.84
"""
BEARING = (
    '[[bearing]]\nname = "b1"\norders = { outer = 7.0921, inner = 8.9079, ball_spin = 4.1975 }\n'
)


def ims_histories(shared, site=SITE + BEARING, hours=164):
    config = parse_config(site)
    snapshots = RecordingHistories(config, Baselines())
    for hour, path in enumerate(sorted((shared / "recordings/ims_run").glob("*.wav"))[:hours]):
        snapshots.add(RecordingSource(path, config.channels, None), hour)
    return {
        key.name if key.fault == "vibration_level" else key.fault: history._replace(
            values=history.values.clip(scale.floor)
        )
        for key, history, scale in snapshots.histories()
    }
