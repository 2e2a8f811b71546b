"""Decides whether all the data of a run that is over have arrived. `now` is in monotonic seconds."""

from typing import Literal

from heatloop.fleet.link.directory import LiveAgent

# `sure`: what is missing now is lost. `likely`: the record may be sealed if it has no gap.
Arrival = Literal["sure", "likely", "no"]

_LAST_TICK = 10**9  # ns; a sample is collected within this time of its timestamp
# An agent that does not say how far its spool is cleared gets these many seconds after the run was seen to
# be over. The first lets it collect its last samples. After the second, an empty spool holds none of them.
# After the third, a spool that is small and is being emptied does not either.
_COLLECTED, _EMPTIED, _TURNED_OVER = 2.0, 20.0, 600.0
_SMALL_SPOOL = 32 * 1024  # bytes; live batches alone take no more
_STUCK_AFTER = 60.0  # A spool that has only grown for so many seconds is not being emptied.
# After so many seconds, an agent that is offline is not about to send more, and an unknown one is forgotten.
_GONE_AFTER = 30.0


def arrival(agent: LiveAgent | None, ended: int | None, over_for: float) -> Arrival:
    """`ended` is the run's last timestamp, if that is known. It was seen to be over `over_for` s ago."""
    if agent is None:
        return "sure" if over_for > _GONE_AFTER else "no"
    spool = agent.status.spool
    is_comparable = ended is not None and spool.cleared is not None
    if ended is not None and (spool.cleared or 0) > ended + _LAST_TICK:
        return "sure"
    if not agent.online:
        return "likely" if ended is not None and over_for > _GONE_AFTER else "no"
    heard = over_for - agent.age
    if spool.bytes > _SMALL_SPOOL or agent.unstored_for > _STUCK_AFTER:
        return "no"
    # This also serves an agent whose clock has gone back since the run.
    if heard > (_TURNED_OVER if spool.bytes else _EMPTIED):
        return "sure"
    return "likely" if ended is not None and not is_comparable and heard > _COLLECTED else "no"
