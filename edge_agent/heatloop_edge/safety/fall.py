"""A reading that has fallen away from the model: is the fall made good, or is the sensor loose?

A loose sensor goes on showing a fixed share of the forecast's rise, which is called its *contact*. An honest
one follows the model when that starts from the reading, with the load from before the fall. A *comparison*
runs until these two predictions have parted, and notes which of them the reading has followed.
"""

from heatloop_edge.safety import thresholds as th
from heatloop_edge.safety.estimate import Estimate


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
        self.was_loose = False  # If so, a gap that narrows slowly is the model's own drift.
        self._as_honest = self._as_loose = 0  # These count comparisons in a row.

    def compare(self, shown: float, forecast: float, honest: float, blur: float, reaction: float) -> bool:
        """Say whether a comparison has ended, so that `honest` must start from the reading again."""
        self.contact, clear = shown / forecast, th.PARTED * self._tolerances.fall * forecast + blur
        if (self._lowest - self.contact) * forecast > clear:
            self._lowest, self._fell_until = self.contact, self.age
        if self.age <= th.ABRUPT_TIME:
            self._early_fall = 1 - self._lowest
        loose = self._compared_contact * forecast
        apart, gained = honest - loose, shown - loose
        if gained > -clear and (apart < clear or self.age - self._compared_at < reaction):
            return False
        # While it warms up, a plant that has been topped up with cold material looks loose too.
        is_warming = (forecast - self._compared_forecast) * (1 - self.contact) > th.NEAR * apart
        is_telling = self.contact < th.COLD or not is_warming
        self._as_loose = self._as_loose + is_telling if abs(gained) < th.NEAR * apart else 0
        self._as_honest = self._as_honest + 1 if gained > max((1 - th.NEAR) * apart, 0.0) else 0
        if self._as_loose >= th.HONEST_COMPARISONS and self.is_alarming:
            self.was_loose = True
        self._compared_contact, self._compared_at, self._compared_forecast = self.contact, self.age, forecast
        if not self._as_loose:
            self._loose_since = self.age
        return True

    @property
    def is_alarming(self) -> bool:
        return self.is_sudden and self.contact < 1 - self._tolerances.forgiven

    @property
    def is_made_good(self) -> bool:
        forgiven = self._tolerances.forgiven if self.is_sudden else self._tolerances.forgiven_load
        is_small = self.contact > 1 - forgiven and self.age - self._fell_until > th.SLIP_TIME
        return (is_small and not self.was_loose) or self._as_honest >= th.HONEST_COMPARISONS

    def is_never_made_good(self, reaction: float, cooling_time: float, patience: float) -> bool:
        """Whether the reading has behaved as a loose sensor's for longer than anything healthy does."""
        is_gradual = self._early_fall < th.EARLY_SHARE * (1 - self._lowest)
        if self.contact < th.COLD:
            wait = th.ANSWER_REACTIONS * reaction
        elif not self.is_sudden or (is_gradual and self.contact > th.LOADED_CONTACT):
            return False
        elif self._fell_until < th.ABRUPT_TIME < cooling_time:
            wait = min(max(th.ABRUPT_TIME, th.MIXING * cooling_time), th.DOOR_TIME)
        else:
            wait = max(th.DOOR_TIME, th.LOAD_FALLS * self._fell_until)
        return self._as_loose >= th.LOOSE_COMPARISONS and self.age - self._loose_since > wait * patience
