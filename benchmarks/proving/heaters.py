"""Which heaters a figure is measured on."""

from heatloop_edge.plants import FAMILIES, HEATER_NAMES, Heater, find_heater, generate_heater

# Seeds below this one are for working on the product. A benchmark whose heaters have
# served to set a threshold moves on to later seeds.
FIRST_UNSEEN_SEED = 1000


def heaters(each: int, first_seed: int = FIRST_UNSEEN_SEED) -> list[Heater]:
    """The six named heaters, and so many of each family."""
    named = [find_heater(name) for name in HEATER_NAMES]
    seeds = range(first_seed, first_seed + each)
    return named + [generate_heater(family, seed) for family in FAMILIES for seed in seeds]
