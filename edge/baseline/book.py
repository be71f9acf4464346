"""All of one machine's baselines."""


class Baselines:
    """`Baselines()` is empty and learns nothing."""

    def observe(self, time_s: float, finding: bool) -> None:
        """Called by the pipeline after each hop; `finding` says that some detector sees a fault."""

    def end_recording(self) -> None:
        """Called by the pipeline when its signal ends."""
