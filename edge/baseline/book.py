"""All of one machine's baselines."""

from collections.abc import Callable

from edge.baseline.baseline import Baseline, Policy
from edge.baseline.memory import Memory
from edge.baseline.spec import Spec


class Baselines:
    """`Baselines()` is empty and learns nothing. A detector uses it like this:

        spec = Spec("winding", 2, ("stator_winding",), current_setup(machine), across_load=True)
        baseline = setup.baselines.get(spec)
        ...
        point = Point(speed_rpm, track.amplitude_a)
        if normal := baseline.at(point):
            score = max(abs(values - normal.mean) / normal.margin(6, floor=0.002))
        else:
            self.blind = baseline.why_not(point)
        baseline.offer(point, values, doubtful=bool(normal) and score > 0.5)

    To learn from recordings and then judge others:

        baselines = Baselines(Policy("vouched"))
        analyze(healthy_source, machine, baselines=baselines)
        baselines.policy.mode = "fixed"
        analyze(other_source, machine, baselines=baselines)
    """

    def __init__(
        self, policy: Policy | None = None, recall: Callable[[Spec], Memory | None] | None = None
    ) -> None:
        """`recall` fetches what has been stored for a baseline."""
        self.policy = policy or Policy()
        self.in_use: dict[str, Baseline] = {}  # by fingerprint
        self.notices: list[str] = []  # for the user: what is damaged, or set aside
        self.alarm_stands = False  # set by the service: a finding from before a restart
        self.accept_findings = True  # vouched: learn even a recording that gave a finding
        self._recall = recall
        self._time_s = 0.0
        self._quiet_s: float | None = None  # since the last finding, if there has been one

    @property
    def paused(self) -> str:
        """Why some or all of them learn nothing at present."""
        return next((b.paused for b in self.in_use.values() if b.paused), "")

    def get(self, spec: Spec) -> Baseline:
        if spec.fingerprint not in self.in_use:
            memory = self._recall(spec) if self._recall else None
            self.in_use[spec.fingerprint] = Baseline(spec, memory or Memory(), self.policy)
        return self.in_use[spec.fingerprint]

    def observe(self, time_s: float, finding: bool) -> None:
        """Called by the pipeline after each hop; `finding` says that some detector sees a fault."""
        if self.policy.mode == "fixed":
            return
        elapsed_s, self._time_s = max(time_s - self._time_s, 0.0), time_s
        if finding:
            self._quiet_s = 0.0
        elif self._quiet_s is not None:
            self._quiet_s += elapsed_s
        for baseline in self.in_use.values():
            if self.policy.mode == "unattended":
                baseline.paused = self._why_pause(baseline, finding)
            if baseline.paused:
                baseline.drop_waiting()
            baseline.advance(elapsed_s)

    def end_recording(self) -> None:
        """Called by the pipeline when its signal ends."""
        if self.policy.mode != "vouched" or not (self._quiet_s is None or self.accept_findings):
            self.abandon_recording()
            return
        for baseline in self.in_use.values():
            baseline.accept_waiting()
        self._time_s, self._quiet_s = 0.0, None

    def abandon_recording(self) -> None:
        """Drop all that has not been accepted yet."""
        for baseline in self.in_use.values():
            baseline.drop_waiting()
        self._time_s, self._quiet_s = 0.0, None

    def _why_pause(self, baseline: Baseline, finding: bool) -> str:
        if finding:
            return "a fault of the machine or a sensor is being seen"
        # An empty baseline must learn even so, or after a reset its own alarm could never clear.
        if self.alarm_stands and baseline.memory.age_s:
            return "an alarm stands"
        if self._quiet_s is not None and self._quiet_s < self.policy.quarantine_s:
            return "a finding has only just ended"
        return ""
