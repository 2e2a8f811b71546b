"""What the heater checks say when they trip: what was seen, what to check, and which setting to change."""

from heatloop_edge.protocol.state import Trip

_ACCEPT = "If the plant has really changed, accept that with `heatloop accept`"


def no_response(seconds: float, before: float, reading: float) -> Trip:
    return Trip(
        code="no-response",
        reason=f"The heater has been on for {seconds:.0f} s, yet the reading went from {before:.1f} to "
        f"{reading:.1f} °C. Check that the sensor is in place, then the heater, its fuse and its supply. "
        "If the plant is this slow, or a door stays open this long, raise protection.patience.",
    )


def reversed_sensor(before: float, reading: float) -> Trip:
    return Trip(
        code="no-response",
        reason=f"The reading went the wrong way, from {before:.1f} to {reading:.1f} °C, under heat. That is "
        "what a reversed thermocouple does. Check its polarity, at the plug and along the extension lead. "
        "If a cold charge takes the plant this far below the room, raise protection.ambient_swing.",
    )


def sensor_detached(seconds: float, forecast: float, reading: float) -> Trip:
    return Trip(
        code="sensor-detached",
        reason=f"The reading fell {seconds:.0f} s ago, and that was never made good: it is {reading:.1f} °C, "
        f"where the heat delivered gives {forecast:.1f} °C. Check that the sensor is in place, against "
        f"another one. {_ACCEPT}. If doors stay open this long, raise protection.patience.",
    )


def frozen(seconds: float, reading: float) -> Trip:
    return Trip(
        code="frozen-reading",
        reason=f"The reading has stood at {reading:g} °C for {seconds:.0f} s, although a live one would have "
        "moved. Check the sensor, its transmitter and its wiring. If the load boils or melts here, set "
        "protection.boiling_point; if the sensor updates this rarely, raise protection.patience.",
    )


def stuck(seconds: float, reading: float) -> Trip:
    return Trip(
        code="stuck-output",
        reason=f"The heater output has been off for {seconds:.0f} s, yet the plant is heated, and is at "
        f"{reading:.1f} °C. Cut the supply, and check the relay or valve and its wiring. If something else "
        "drives the temperature this far, raise protection.ambient_swing; if the plant coasts this long, "
        "raise protection.patience.",
    )


WEAK_RESPONSE = (
    "The heater output is high and the temperature does not follow. Check the heater and the sensor."
)
SUDDEN_FALL = (
    "The reading has fallen away from the model. Until that is made good, the heater output is capped so "
    "that the plant stays under its limit even if the sensor has come loose."
)
HELD_BACK = (
    "The heater output is held back, because by the model more would pass the limit, whatever the reading "
    f"says. Check the sensor against another one. {_ACCEPT}."
)
HIDDEN_HEAT = (
    "The plant takes far more heat than its model needs at this reading, and by the model that is enough to "
    f"pass the limit. Check the sensor against another one. {_ACCEPT}."
)
