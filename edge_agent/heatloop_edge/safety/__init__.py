"""Sensor checks, the backstop, the heat bound and the judge of a trial: no I/O and no clock."""

from heatloop_edge.safety.protection import Protection, ProtectionMemory
from heatloop_edge.safety.settings import ProtectionSettings
from heatloop_edge.safety.trial import TrialJudge

__all__ = ["Protection", "ProtectionMemory", "ProtectionSettings", "TrialJudge"]
