"""Warnings that read the same for every kind of model."""

from collections.abc import Iterator, Sequence

from heatloop.identify.diagnosis.misfit import Misfit
from heatloop.identify.result import Doubt, Fit, Validation

TUNABLE_DOUBT = 0.3  # the relative error of the response near the crossover that a tuning's margins absorb
DISTURBANCE_CURE = (
    "Repeat the run with doors, flows and the surroundings held still, or log them and give --disturbance."
)


def disturbance_doubt(misfit: Misfit) -> Doubt:
    return Doubt(
        "unlogged_disturbance",
        f"A disturbance that is not in the log seems to move the temperature: by {misfit.peak:.3g} K "
        f"at {misfit.time:.0f} s.",
        DISTURBANCE_CURE,
    )


def validation_doubts(fit: Fit, validations: Sequence[Validation]) -> Iterator[Doubt]:
    for each in validations:
        if each.fit.rmse > 2 * fit.rmse and each.fit.percent < 75:
            yield Doubt(
                "poor_validation",
                f"The model misses {each.log.name or 'the validation run'} by {each.fit.rmse:.3g} K RMS, "
                f"against {fit.rmse:.3g} K where it was fitted.",
                "Fit both runs together, or run the experiment again at the working point.",
            )
