"""The least time in which any heater outputs could bring every zone of a machine into its band.

For a trial time, a linear program finds the outputs that leave the coldest zone warmest. The network is
linearised again along the result, and the time is corrected, until that zone just reaches the band. The
outputs know the true plant and need not stop the rise, so no controller is quicker.
"""

import itertools

import numpy as np
from scipy.linalg import expm
from scipy.optimize import linprog

from heatloop_edge.plants import PhysicalMachine
from heatloop_edge.plants.heaters import AIR
from heatloop_edge.protocol.thermal import KELVIN

STRETCHES = 20  # of equal length, in each of which the outputs are constant
SUBSTEPS = 4  # in a stretch; the radiation is linearised afresh for each
TOLERANCE = 0.002  # of the time
RULE_TOLERANCE = 0.01  # of the budget; a rule that is left out only makes the time shorter
MOST_ROUNDS = 40


class MachineNetwork:
    """All the lumps of a machine in one vector, at nominal mains."""

    def __init__(self, machine: PhysicalMachine) -> None:
        zones = machine.zones
        firsts = np.cumsum([0, *(len(zone.lumps) for zone in zones)])
        air = firsts[-1]
        self.ambient = zones[0].ambient
        self.capacities = np.concatenate([zone.lumps for zone in zones])
        self.elements = firsts[:-1]
        self.bodies = self.elements + [zone.sensor.lump for zone in zones]
        self.watts = np.array([zone.watts for zone in zones], float)
        self._resistance_slopes = np.array([zone.resistance_slope for zone in zones])
        links = [(index, index, link) for index, zone in enumerate(zones) for link in zone.links]
        links += machine.bridges
        self._ends = np.zeros((len(links), air + 1))
        for row, (first, second, link) in zip(self._ends, links, strict=True):
            row[firsts[first] + link.a] = 1
            row[air if link.b == AIR else firsts[second] + link.b] = -1
        self._conduction, self._radiation = np.array([link[2:] for _, _, link in links]).T[:, :, None]

    def step(self, lumps: np.ndarray, shares: np.ndarray, time: float) -> tuple[np.ndarray, ...]:
        """The lumps after this time, and their slopes by the lumps and by the shares of full output."""
        size, zones = len(lumps), np.arange(len(shares))
        kelvins, ends = np.append(lumps, self.ambient) + KELVIN, self._ends
        flows = (self._conduction * ends) @ kelvins + (self._radiation * ends) @ kelvins**4
        slopes = ends * (self._conduction + 4 * self._radiation * kelvins**3)
        power = self.watts / (1 + self._resistance_slopes * (lumps[self.elements] - self.ambient))
        rates = np.zeros((size + len(shares) + 1,) * 2)
        rates[:size, :size] = -(ends.T @ slopes)[:size, :size]
        rates[self.elements, size + zones] = power
        rates[:size, -1] = -(ends.T @ flows)[:size]
        rates[self.elements, -1] += power * shares
        rates[:size] /= self.capacities[:, None]
        moved = expm(rates * time)[:size]
        return lumps + moved[:, -1], moved[:, :size], moved[:, size:-1]

    def run(self, shares: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
        """From cold: the bodies at the end of each stretch, and their slopes by all the shares."""
        lumps, count = np.full(len(self.capacities), float(self.ambient)), shares.shape[1]
        slopes, bodies, effects = np.zeros((len(lumps), shares.size)), [], []
        for stretch, row in enumerate(shares):
            for _ in range(SUBSTEPS):
                lumps, by_lumps, by_shares = self.step(lumps, row, time / len(shares) / SUBSTEPS)
                slopes = by_lumps @ slopes
                slopes[:, stretch * count : (stretch + 1) * count] += by_shares
            bodies.append(lumps[self.bodies])
            effects.append(slopes[self.bodies])
        return np.array(bodies), np.vstack(effects)


def least_machine_time(machine: PhysicalMachine, is_bare: bool = False) -> float:
    """Seconds from cold, within the spread, and with relays that keep the budget at every instant.

    If `is_bare`, the zones may be any distance apart, and only their mean watts are budgeted.
    """
    network, goal = MachineNetwork(machine), machine.target - machine.band
    spread, past = np.inf if is_bare else machine.spread, max(machine.spread, 2 * machine.band)
    rules = [network.watts / machine.max_watts]  # Each, times the shares of a stretch, is at most 1.
    sets = np.array(list(itertools.product((0, 1), repeat=len(network.watts))))
    sets = sets[sets @ network.watts <= machine.max_watts]
    shares = np.full((STRETCHES, len(network.watts)), min(1 / rules[0].sum(), 1.0))
    time = network.capacities.sum() * (goal - network.ambient) / (shares[0] @ network.watts)
    for round_ in range(MOST_ROUNDS):
        best, coldest = _best_shares(network, shares, time, rules, spread, past)
        # Where many shares do equally well, ever shorter moves keep the search from swinging between them.
        shares += (best - shares) / max(round_ - 2, 1)
        broken = [] if is_bare else _broken_rules(sets, best)
        rules += broken
        reached, later = (network.run(shares, each)[0][-1] for each in (time, 1.01 * time))
        change = np.clip(0.01 * (goal - coldest) / np.mean(later - reached), -0.3, 0.3)
        time *= 1 + change
        if round_ and abs(change) < TOLERANCE and not broken:
            return time
    raise ArithmeticError(f"the least time of {machine.name} does not converge")


def _best_shares(
    network: MachineNetwork,
    shares: np.ndarray,
    time: float,
    rules: list[np.ndarray],
    spread: float,
    past: float,
) -> tuple[np.ndarray, float]:
    """The best shares near these, and how warm they leave the coldest zone.

    The unknowns are the shares, and for each stretch the coldest zone's temperature at its end. No zone
    may be more than the spread above that, nor more than `past` above the coldest at the very end.
    """
    bodies, effects = network.run(shares, time)
    base, each = bodies.ravel() - effects @ shares.ravel(), np.eye(STRETCHES)
    coldest = np.repeat(each, shares.shape[1], axis=0)
    last = np.zeros_like(coldest)
    last[:, -1] = 1
    budget = np.kron(each, rules)
    rows = [[-effects, coldest], [effects, -last], [budget, np.zeros((len(budget), STRETCHES))]]
    most = [base, past - base, np.ones(len(budget))]
    if np.isfinite(spread):
        rows, most = [*rows, [effects, -coldest]], [*most, spread - base]
    bounds = [(0, 1)] * shares.size + [(None, None)] * STRETCHES
    aim = np.append(np.zeros(shares.size), -each[-1])
    best = linprog(aim, A_ub=np.block(rows), b_ub=np.concatenate(most), bounds=bounds).x
    return best[: shares.size].reshape(shares.shape), best[-1]


def _broken_rules(sets: np.ndarray, shares: np.ndarray) -> list[np.ndarray]:
    """Rules that every set of relays within the budget obeys, and that these shares clearly break."""
    wanted = [shares.mean(axis=0), *shares[1 :: STRETCHES // 4]]
    found = [linprog(-each, A_ub=sets, b_ub=np.ones(len(sets)), bounds=(0, 1)) for each in wanted]
    return [each.x for each in found if -each.fun > 1 + RULE_TOLERANCE]
