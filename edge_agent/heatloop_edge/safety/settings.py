"""The `protection` table of a loop. Nothing in it touches the over-temperature trip."""

from pydantic import Field

from heatloop_edge.protocol.base import Positive, Spec
from heatloop_edge.safety.thresholds import BOILING


class ProtectionSettings(Spec):
    sensor_timeout: float = Field(
        5.0, gt=0, le=3600, description="Seconds without a usable reading until it trips; 3 periods or more."
    )
    max_bridge: float = Field(
        60.0, ge=0, le=3600, description="Longest that a law may run on its model in place of the sensor, s."
    )
    spike: Positive = Field(10.0, description="A lone reading that jumps further than this is skipped, K.")
    heater_checks: bool = Field(
        True, description="Judge the reading against the heater output. Off for the outer loop of a cascade."
    )
    patience: float = Field(1.0, ge=0.25, le=100, description="A factor on the waits of the heater checks.")
    ambient_swing: Positive = Field(
        10.0, description="How far the surroundings can warm the plant with the heater off, K."
    )
    boiling_point: float | None = Field(
        None, description="Where the load boils or melts, so that it may stall at any output, °C."
    )

    def is_boiling(self, reading: float) -> bool:
        """Whether this reading (°C) is at the configured boiling point, where it may stall at any output."""
        return self.boiling_point is not None and BOILING[0] <= reading - self.boiling_point <= BOILING[1]
