"""The flows of heat in a physical heater, and its steady states."""

from collections.abc import Sequence

from heatloop_edge.plants.heaters import AIR, Heater

BOILING = 100.0  # °C
_NUDGE = 1e-3  # K, for slopes by difference
_NEWTON_STEPS = 40


def power(heater: Heater, element: float) -> float:
    """The watts at full output and nominal mains, with the element at this temperature."""
    return heater.watts / (1 + heater.resistance_slope * (element - heater.ambient))


def flows(
    heater: Heater,
    temperatures: Sequence[float],
    output: float,
    door: float = 0.0,
    inflow: Sequence[float] = (),
) -> list[float]:
    """The watts into each lump, at this share of full output and with `door` W/K of extra loss.

    `inflow` is the watts that each lump takes from other zones.
    """
    ambient, watched = heater.ambient, heater.sensor.lump
    everywhere = [*temperatures, ambient]
    watts = [*inflow, 0.0] if inflow else [0.0] * len(everywhere)
    watts[0] += output * power(heater, temperatures[0])
    for link in heater.links:
        flow = link.flow(everywhere[link.a], everywhere[link.b])
        watts[link.a] -= flow
        watts[link.b] += flow
    rise = temperatures[watched] - ambient
    watts[watched] -= door * rise
    if heater.evaporation and rise > 0:
        watts[watched] -= heater.evaporation * (rise / (BOILING - ambient)) ** 3
    del watts[AIR]
    return watts


def slopes(heater: Heater, temperatures: Sequence[float], output: float) -> list[list[float]]:
    """Row i, column j: the watts more into lump i for each kelvin more in lump j."""
    base, columns = flows(heater, temperatures, output), []
    for lump in range(len(temperatures)):
        nudged = [each + _NUDGE * (index == lump) for index, each in enumerate(temperatures)]
        columns.append(
            [(new - old) / _NUDGE for new, old in zip(flows(heater, nudged, output), base, strict=True)]
        )
    return [list(row) for row in zip(*columns, strict=True)]


def steady(heater: Heater, temperature: float) -> tuple[list[float], float]:
    """Every lump's temperature, and the share of full output, with the sensor's lump held here."""
    watched = heater.sensor.lump
    temperatures, output = [temperature] * len(heater.lumps), 0.0
    for _ in range(_NEWTON_STEPS):
        # The output takes the place of the held temperature among the unknowns.
        matrix = slopes(heater, temperatures, output)
        for index, row in enumerate(matrix):
            row[watched] = power(heater, temperatures[0]) if index == 0 else 0.0
        changes = _solve(matrix, [-each for each in flows(heater, temperatures, output)])
        output += changes[watched]
        changes[watched] = 0.0
        temperatures = [each + change for each, change in zip(temperatures, changes, strict=True)]
        if max(map(abs, changes)) < 1e-9:
            break
    return temperatures, output


def _solve(matrix: list[list[float]], right: list[float]) -> list[float]:
    rows = [[*row, value] for row, value in zip(matrix, right, strict=True)]
    for column in range(len(rows)):
        best = max(range(column, len(rows)), key=[abs(row[column]) for row in rows].__getitem__)
        rows[column], rows[best] = rows[best], rows[column]
        pivot = rows[column] = [each / rows[column][column] for each in rows[column]]
        for index, row in enumerate(rows):
            if index != column:
                rows[index] = [each - row[column] * step for each, step in zip(row, pivot, strict=True)]
    return [row[-1] for row in rows]
