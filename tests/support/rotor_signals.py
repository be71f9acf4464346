"""Signal models for the rotor detectors, written apart from the simulator and unlike each other.

A detector tuned to one simulator proves little, so each family here varies what the papers leave
open: waves, turbulence, noise, harmonics, and which sidebands a fault has.
"""

from dataclasses import dataclass, field

import numpy as np

TURN = 2 * np.pi


def wander(rng, seconds, rate_hz, corner_hz, slope=5 / 3):
    """Noise of unit variance, flat up to a corner and falling as frequency^-slope above it."""
    coarse_hz = 50
    count = int(max(2 * seconds, 200) * coarse_hz)
    shape = (1 + (np.fft.rfftfreq(count, 1 / coarse_hz) / corner_hz) ** 2) ** (-slope / 4)
    noise = np.fft.irfft(np.fft.rfft(rng.standard_normal(count)) * shape, count)
    times_s = np.arange(round(seconds * rate_hz)) / rate_hz
    return np.interp(times_s, np.arange(count) / coarse_hz, noise / noise.std())


@dataclass(frozen=True)
class Flume:
    """A direct-drive tidal turbine. Sizes are shares of speed, or of the current's peak."""

    wave_hz: tuple[float, float] = (0.3, 0.6)
    wave: float = 0.02
    wave_lines: int = 1
    turbulence: float = 0.01
    turbulence_hz: float = 0.1
    turbulence_slope: float = 5 / 3
    healthy_ripple: float = 0.002
    blade_ripple: float = 0.005
    current_follows: float = 1.0  # the current goes as this power of speed
    harmonics: dict[int, float] = field(default_factory=lambda: {5: 0.02, 7: 0.01})
    noise: float = 0.02
    pole_pairs: int = 8
    gear_ratio: float = 1.0
    rate_hz: float = 1000.0

    def record(self, rng, current_hz, ripple=0.0, seconds=3.0, *, eccentricity=0.0, phases=1):
        """`current_hz` and `ripple` are numbers, or arrays with a value for each sample."""
        times_s = np.arange(round(seconds * self.rate_hz)) / self.rate_hz
        flow = 1 + self.turbulence * wander(
            rng, seconds, self.rate_hz, self.turbulence_hz, self.turbulence_slope
        )
        for wave_hz in rng.uniform(*self.wave_hz, self.wave_lines):
            size = self.wave / self.wave_lines**0.5
            flow += size * np.cos(TURN * (wave_hz * times_s + rng.random()))
        rotor_hz = current_hz / self.pole_pairs / self.gear_ratio
        rotor = TURN * (np.cumsum(rotor_hz * flow) / self.rate_hz + rng.random())
        speed = flow * (
            1
            + self.healthy_ripple * np.cos(rotor + TURN * rng.random())
            + ripple * np.cos(rotor)
            + self.blade_ripple * np.cos(3 * rotor + TURN * rng.random())
        )
        angle = TURN * (np.cumsum(current_hz * speed) / self.rate_hz + rng.random())
        peak = (speed * current_hz / 13) ** self.current_follows
        peak *= 1 + eccentricity * np.cos(angle / self.pole_pairs)
        angles = angle - TURN / 3 * np.arange(phases)[:, None]
        shape = np.cos(angles) + sum(a * np.cos(h * angles) for h, a in self.harmonics.items())
        return 5 * (peak * shape + self.noise * rng.standard_normal(angles.shape))


FLOW_HZ = (10.0, 11.5, 13.0, 14.5, 16.0)
FLUMES = {
    "plain": Flume(),
    "quiet": Flume(wave=0.005, turbulence=0.002, noise=0.002, healthy_ripple=0.0, harmonics={}),
    "swell": Flume(wave_hz=(0.1, 0.3), wave=0.08, turbulence=0.03, turbulence_slope=3),
    "short waves": Flume(wave_hz=(0.6, 0.9), wave=0.03, current_follows=2),
    "irregular waves": Flume(wave_hz=(0.2, 0.8), wave=0.03, wave_lines=8),
    "turbulent": Flume(turbulence=0.02, turbulence_hz=0.15, turbulence_slope=2),
    "noisy": Flume(noise=0.1, harmonics={2: 0.02, 3: 0.1, 5: 0.06, 7: 0.04}),
    "worn": Flume(healthy_ripple=0.004, blade_ripple=0.02, current_follows=0),
}


@dataclass(frozen=True)
class Rig:
    """A four-pole generator on a 50 Hz grid. Sizes are shares of the fundamental."""

    harmonics: dict[int, float] = field(
        default_factory=lambda: {3: 0.01, 5: 0.03, 7: 0.02, 11: 0.008, 13: 0.005}
    )
    # The sideband at h f - 2 s f by harmonic h, at 21 % asymmetry.
    sidebands: dict[int, float] = field(
        default_factory=lambda: {1: 0.01, 3: 0.002, 5: 0.004, 7: 0.003, 11: 0.001}
    )
    mirror: float = 0.0  # the sidebands on the other side, as a share of these
    healthy_percent: float = 2.0
    slip_power: float = 0.0  # the sidebands' share goes as this power of slip
    idle_load: float = 0.3  # load at synchronous speed, rising to 1 at 100 rpm from it
    magnetising: float = 0.0
    slot_lines: float = 0.0  # at (5 - 6s) f and (7 - 6s) f
    shaft_lines: float = 0.002
    comb: float = 0.0  # every 11 Hz from the fundamental
    drift_hz: float = 0.03
    gust_hz: float = 0.05
    gust_slope: float = 4.0
    load_noise: float = 0.0
    noise: float = 0.005
    rate_hz: float = 5000.0

    def record(self, rng, rpm, percent=0.0, seconds=7.0, *, gust_rpm=0.0, phases=1, modulation=()):
        """`modulation` holds (shaft order, depth) pairs, as a bearing or a bent shaft gives."""

        def noise(corner_hz, slope):
            return wander(rng, seconds, self.rate_hz, corner_hz, slope)

        rpm = rpm + gust_rpm * np.tanh(noise(self.gust_hz, self.gust_slope))
        grid_hz = 50 + self.drift_hz * (rng.uniform(-1, 1) + noise(0.02, 4))
        grid = TURN * (np.cumsum(grid_hz) / self.rate_hz + rng.random())
        shaft = TURN * (np.cumsum(rpm / 1500 * grid_hz / 2) / self.rate_hz + rng.random())
        slip = 2 * (2 * shaft - grid)  # turns at -2 s f
        away = np.abs(rpm - 1500) / 100
        load = self.idle_load + (1 - self.idle_load) * np.minimum(away, 1)
        load = load * (1 + self.load_noise * noise(0.1, 5 / 3))
        size = (self.healthy_percent + percent) / 21 * (5 * away) ** self.slip_power
        turns = TURN * rng.random((3, 32))
        rows = []
        for phase in range(phases):
            angle = grid - TURN / 3 * phase
            shape = np.cos(angle) * (1 + sum(m * np.cos(k * shaft) for k, m in modulation))
            shape += 2 * self.shaft_lines * np.cos(angle) * np.cos(shaft)
            for h, share in _audible(self.harmonics, self.rate_hz):
                shape += share * np.cos(h * angle + turns[0, h])
            for h, share in _audible(self.sidebands, self.rate_hz):
                shape += size * share * np.cos(h * angle + slip + turns[1, h])
                if self.mirror:
                    shape += self.mirror * size * share * np.cos(h * angle - slip - turns[1, h])
            for h in (5, 7) if self.slot_lines else ():
                shape += self.slot_lines * np.cos(h * angle + 3 * slip + turns[2, h])
            for k in (-2, -1, 1, 2) if self.comb else ():
                shape += self.comb * np.cos(angle + k * 11 / 50 * grid + turns[2, k])
            current = load * shape + self.magnetising * np.sin(angle)
            rows.append(40 * (current + self.noise * rng.standard_normal(len(current))))
        return np.array(rows)


def _audible(shares, rate_hz):
    return [(h, share) for h, share in shares.items() if 50 * h < 0.45 * rate_hz]


RIGS = {
    "plain": Rig(),
    "clean": Rig(healthy_percent=0, noise=0.0005, shaft_lines=0, harmonics={}),
    "faint": Rig(sidebands=dict.fromkeys(range(1, 14, 2), 0.002), noise=0.01, idle_load=0.5),
    "fundamental only": Rig(sidebands={1: 0.02}, healthy_percent=4),
    "harmonics only": Rig(sidebands={3: 0.003, 5: 0.005, 7: 0.004, 9: 0.002}),
    "both sides": Rig(mirror=1.0, idle_load=0.0, noise=0.002),
    "gusty": Rig(gust_hz=0.03, gust_slope=2, load_noise=0.02, magnetising=0.4),
    "busy": Rig(slot_lines=0.02, comb=0.005, shaft_lines=0.01, drift_hz=0.1, mirror=0.4),
    "grows with slip": Rig(slip_power=0.4),
    "shrinks with slip": Rig(slip_power=-0.4),
}
