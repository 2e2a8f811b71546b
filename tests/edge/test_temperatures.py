from argparse import ArgumentTypeError

import pytest

from heatloop_edge.temperatures import difference, rate, temperature


@pytest.mark.parametrize(
    ("read", "texts", "value"),
    [
        (temperature, ["60", "60C", "60°C", "140F", "140f", "140°F", " 140 °F", "1.4e2F"], 60),
        (temperature, ["-40F", "-40"], -40),
        (difference, ["5", "5K", "5C", "9F", "+9°F"], 5),
        (rate, ["0.05", "0.09F", "3K/min", "180C/h", "324°F/h"], 0.05),
    ],
)
def test_each_spelling_gives_celsius(read, texts, value):
    assert [read(text) for text in texts] == [value] * len(texts)


@pytest.mark.parametrize(
    "text", ["", "F", "inf", "nanF", "1e999F", "333K", "140FF", "60C/h", "1,5", "9" * 500]
)
def test_what_is_no_temperature_is_refused(text):
    with pytest.raises(ArgumentTypeError, match="a temperature, such as"):
        temperature(text)
