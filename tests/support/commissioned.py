"""The catalogue's physical heaters, each commissioned once a run."""

from benchmarks.proving.commissioning import commission
from benchmarks.proving.rig import Rig
from heatloop_edge.plants import find_heater
from tests.support.sharing import once_a_run


@once_a_run
def tuning_of(name):
    return commission(Rig(find_heater(name)))[1]
