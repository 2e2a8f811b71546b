"""A reading that has fallen away from the model: is the fall made good, or is the sensor loose?

A loose sensor goes on showing a fixed share of the forecast's rise, which is called its *contact*. An honest
one follows the model when that starts from the reading, with the load from before the fall. A *comparison*
runs until these two predictions have parted, and notes which of them the reading has followed.
"""

from typing import NamedTuple

from heatloop_edge.safety import thresholds as th
from heatloop_edge.safety.estimate import Estimate


class _Recovery(NamedTuple):
    """The comparisons since the last in which the reading acted loose. Their transients cancel in a sum."""

    since: float
    apart: float = 0.0  # The honest prediction has gained so much on the loose one,
    gained: float = 0.0  # and the reading so much.


class Fall:
    """Temperatures here are rises in K, and times are seconds since the fall began."""

    def __init__(self, honest: Estimate, contact: float, age: float, tolerances: th.Tolerances) -> None:
        self.honest = honest
        self.contact = self._lowest = self._compared_contact = contact
        self.age = self._fell_until = self._compared_at = self._loose_since = age
        self.is_sudden = False  # No load that may be learnt explains it.
        self._tolerances = tolerances
        # This is the share of the rise that was lost in the time that a slip takes.
        self._early_fall = 1 - contact if age <= th.ABRUPT_TIME else 0.0
        self._compared_forecast = 0.0
        self._crept = 1.0  # The contact has grown by this factor since it was lowest.
        self._as_loose = 0  # This counts comparisons in a row.
        self._recovery = _Recovery(age)
        self._is_honest = self._has_rebounded = False

    def compare(self, shown: float, forecast: float, honest: float, blur: float, reaction: float) -> bool:
        """Say whether a comparison has ended, so that `honest` must start from the reading again."""
        self.contact, clear = shown / forecast, th.PARTED * self._tolerances.fall * forecast + blur
        if (self._lowest - self.contact) * forecast > clear:
            self._lowest, self._fell_until = self.contact, self.age
        # Like the lowest contact, this moves in clear steps, so that no noise reaches the cap.
        if (self.contact - self._crept * self._lowest) * forecast > clear and self._lowest > th.COLD:
            self._crept = self.contact / self._lowest
        if self.age <= th.ABRUPT_TIME:
            self._early_fall = 1 - self._lowest
        loose = self._compared_contact * forecast
        apart, gained, recovery = honest - loose, shown - loose, self._recovery
        # While the plant cools, a model with too much loss would make any sensor look honest.
        risen = shown - self._compared_contact * self._compared_forecast
        if risen > -clear:
            recovery = recovery._replace(apart=recovery.apart + apart, gained=recovery.gained + gained)
        self._is_honest = (
            self.age - recovery.since > th.HONEST_COMPARISONS * reaction
            and recovery.apart > th.HONEST_COMPARISONS * clear
            and recovery.gained > (1 - th.NEAR) * recovery.apart
        )
        is_early, rebound = self.age - self._compared_at < reaction, self._rebound
        # At least half of a rebound is the reading's own rise, and not the forecast sinking.
        self._has_rebounded |= is_early and min(gained, 2 * risen) > max(rebound * forecast, clear)
        self._has_rebounded |= self._is_honest and self._compared_contact < self._lowest + 2 * rebound
        if gained > -clear and (apart < clear or is_early):
            return False
        # While it warms up, a plant that has been topped up with cold material looks loose too.
        is_warming = (forecast - self._compared_forecast) * (1 - self.contact) > th.NEAR * apart
        is_telling = self.contact < th.COLD or not is_warming
        self._as_loose = self._as_loose + is_telling if abs(gained) < th.NEAR * apart else 0
        is_recovering = gained > max(th.NEAR * apart, 0.0)
        self._recovery = recovery if is_recovering else _Recovery(self.age)
        self._compared_contact, self._compared_at, self._compared_forecast = self.contact, self.age, forecast
        if not self._as_loose:
            self._loose_since = self.age
        return True

    @property
    def is_like_a_slip(self) -> bool:
        """Whether it was quick and deep, and has not sprung back. The model's drift may yet close the gap."""
        is_gradual = self._early_fall < th.EARLY_SHARE * (1 - self._lowest)
        return self._lowest < 1 - self._forgiven and not (is_gradual or self._has_rebounded)

    @property
    def crept(self) -> float:
        """The share by which the forecast has drifted too low, if the sensor has slipped."""
        return self._crept - 1 if self.is_like_a_slip else 0.0

    @property
    def is_alarming(self) -> bool:
        return self.is_sudden and self.contact < 1 - self._tolerances.forgiven

    def is_made_good(self, gap: float, clear: float) -> bool:
        """`gap` is the forecast less the reading, and `clear` is the least gap that counts as a fall."""
        is_small = self.contact > 1 - self._forgiven and self.age - self._fell_until > th.SLIP_TIME
        return (is_small or self._is_honest or gap < clear / 2) and not self.is_like_a_slip

    def is_never_made_good(self, reaction: float, cooling_time: float, patience: float) -> bool:
        """Whether the reading has behaved as a loose sensor's for longer than anything healthy does."""
        is_abrupt = self._fell_until < th.ABRUPT_TIME
        is_level = is_abrupt and self.contact < self._lowest + self._rebound
        # A lasting load that came with a door would leave the same gap, so a shallow fall needs more signs.
        has_slipped = self.is_like_a_slip and (is_level or self.contact < th.FANNED_CONTACT)
        if self.contact < th.COLD:
            wait = th.ANSWER_REACTIONS * reaction
        elif not self.is_sudden or (not has_slipped and self.contact > th.LOADED_CONTACT):
            return False
        elif is_abrupt and cooling_time > th.ABRUPT_TIME:
            wait = min(max(th.ABRUPT_TIME, th.MIXING * cooling_time), th.DOOR_TIME)
        else:
            wait = max(th.DOOR_TIME, th.LOAD_FALLS * self._fell_until)
        return self._as_loose >= th.LOOSE_COMPARISONS and self.age - self._loose_since > wait * patience

    @property
    def _rebound(self) -> float:
        return th.REBOUND * (1 - self._lowest)

    @property
    def _forgiven(self) -> float:
        return self._tolerances.forgiven if self.is_sudden else self._tolerances.forgiven_load
