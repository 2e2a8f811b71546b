"""A linear recursion, run over many samples at once. In Python that is far cheaper than step by step."""

from heatloop_edge.control.matrices import Matrix, Vector, diagonal, dot, product

LONGEST_RUN = 64  # A run has at most this many samples, which bounds the stored matrix powers.


class Recursion:
    """x ← transition·x + Σ column·signal, with one column for each signal."""

    def __init__(self, transition: Matrix, columns: Matrix) -> None:
        self._powers = powers = [diagonal([1.0] * len(transition))]
        for _ in range(LONGEST_RUN):
            powers.append(product(transition, powers[-1]))
        self._pulse_responses = [
            [[dot(power[row], column) for power in powers] for column in columns]
            for row in range(len(transition))
        ]

    def run(self, start: Vector, *signals: Vector) -> list[float]:
        """Return x after the signals. They are oldest first, and share one length of up to LONGEST_RUN."""
        newest_first = [signal[::-1] for signal in signals]
        return [
            dot(row, start) + sum(map(dot, responses, newest_first))
            for row, responses in zip(self._powers[len(signals[0])], self._pulse_responses, strict=True)
        ]
