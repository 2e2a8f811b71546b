"""A rate limit for each sender. It reads no clock: the caller gives the time."""

from collections.abc import Hashable


class RateLimiter:
    """A token bucket for each key, which fills at `rate` a second up to `burst`. It is not thread-safe."""

    def __init__(self, rate: float, burst: float, most_keys: int) -> None:
        self._rate, self._burst, self._most_keys = rate, burst, most_keys
        self._buckets: dict[Hashable, tuple[float, float]] = {}

    def allows(self, key: Hashable, cost: float, now: float) -> bool:
        """Take `cost` tokens at `now` (s), or return False if the key has too few."""
        if key not in self._buckets and len(self._buckets) >= self._most_keys:
            self._buckets.clear()
        tokens, then = self._buckets.get(key, (self._burst, now))
        tokens = min(tokens + (now - then) * self._rate, self._burst)
        self._buckets[key] = (tokens - cost if tokens >= cost else tokens, now)
        return tokens >= cost
