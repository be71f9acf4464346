"""The description of the 2 MW turbine whose recordings are in `recordings/turbine`."""

import json

RATE_HZ, G = 97656, 9.80665


def described(sensor="hss", bearing="high speed"):
    """A config. The names may hold any character."""
    return f"""
turbine = {{ name = "2 MW", speed_rpm = [1500, 2000] }}
source = {{ sample_rate_hz = {RATE_HZ} }}
channel = [
  {{ name = {json.dumps(sensor)}, kind = "vibration", input = "vibration", scale = {G} }},
  {{ name = "tach", kind = "speed", input = "tach", pulses_per_rev = 2, pulse_times = true }},
]
[[bearing]]
name = {json.dumps(bearing)}
orders = {{ outer = 6.72, inner = 9.46, ball_spin = 2.87, cage = 0.42 }}
"""
