import pytest

from benchmarks.bench_autotune import trial


@pytest.mark.slow
@pytest.mark.parametrize("plant", ["air-heater", "kettle"])
def test_autotune_is_robust_on_the_true_plant_and_quicker_than_a_relay(plant):
    seconds, ms, _, warmup, overshoot, _ = trial(plant, "Heatloop", seed=0)
    relay_seconds, _, _, relay_warmup, relay_overshoot, _ = trial(plant, "Marlin, ESPHome", seed=0)
    assert ms <= 1.8
    assert seconds < relay_seconds
    assert warmup < relay_warmup
    assert overshoot < relay_overshoot
