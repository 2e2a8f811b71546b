"""The thermal model that approximates a physical heater, worked out from its lumps and not from a test."""

from heatloop_edge.plants import network
from heatloop_edge.plants.heaters import AIR, Heater
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.thermal import KELVIN, Thermal

_NO_WALL = 1e-4  # of the body's capacity: a thermal model always has a wall


def reduce_heater(heater: Heater) -> PlantModel:
    """The sensor's lump is the body, the lumps before it are the element, and those after it the wall."""
    watched, target = heater.sensor.lump, heater.job.target
    body, (temperatures, _) = heater.lumps[watched], network.steady(heater, target)
    feed = next(link for link in heater.links if (link.a, link.b) == (watched - 1, watched))
    inner_lag = sum(
        heater.lumps[link.a] / link.conductance(temperatures[link.a])
        for link in heater.links
        if link.b == link.a + 1 < watched
    )
    wall_capacity, wall_conduction = _wall(heater, temperatures)
    loss, radiation = _losses(heater)
    thermal = Thermal(
        ambient=heater.ambient,
        heating_rate=network.power(heater, temperatures[0]) / 100 / body,
        element_capacity=sum(heater.lumps[:watched]) / body,
        element_conduction=feed.conduction / body,
        element_radiation=feed.radiation / body,
        loss=loss / body,
        radiation=radiation / body,
        wall_capacity=max(wall_capacity / body, _NO_WALL),
        wall_conduction=max(wall_conduction, _NO_WALL * loss) / body,
        sensor_lag=heater.sensor.lag + inner_lag,
        delay=heater.sensor.delay + heater.cycle / 2,
        temperature=target,
    )
    sensor = {"noise": heater.sensor.noise, "quantisation": heater.sensor.step}
    return PlantModel.model_validate({"thermal": thermal, "input_range": (0, 100), **sensor})


def _wall(heater: Heater, temperatures: list[float]) -> tuple[float, float]:
    """Each wall counts by the square of the share of the body's rise that reaches it."""
    watched = heater.sensor.lump
    shares = [(each - heater.ambient) / (heater.job.target - heater.ambient) for each in temperatures]
    capacity = sum(heater.lumps[lump] * shares[lump] ** 2 for lump in range(watched + 1, len(shares)))
    conduction = sum(
        link.conductance(temperatures[watched]) * shares[link.b]
        for link in heater.links
        if link.a == watched and link.b != AIR
    )
    return capacity, conduction


def _losses(heater: Heater) -> tuple[float, float]:
    """The W/K and W/K⁴ that give the true steady loss at the target and at half the rise."""
    rows = []
    for temperature in ((heater.ambient + heater.job.target) / 2, heater.job.target):
        lumps, output = network.steady(heater, temperature)
        rise = temperature - heater.ambient
        radiated = (temperature + KELVIN) ** 4 - (heater.ambient + KELVIN) ** 4
        rows.append((radiated / rise, output * network.power(heater, lumps[0]) / rise))
    (near, at_half), (far, at_target) = rows
    radiation = min(max((at_target - at_half) / (far - near), 0.0), 0.99 * at_target / far)
    return at_target - radiation * far, radiation
