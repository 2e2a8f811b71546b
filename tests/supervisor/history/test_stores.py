"""One suite for both stores."""

import csv
import io
import math
import random
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from heatloop.history import csv_chunks, export, open_history, store
from heatloop.history.store import Delivery
from heatloop.logs import read_log_bytes
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.telemetry import Event, Sample
from heatloop_edge.protocol.topics import LoopId
from tests.support.telemetry import ALL_TIME, OVEN, SECOND, T0, new_database, row, rows

DAY = 86400


@pytest.fixture(params=["sqlite", "influx"])
def opened(request, tmp_path):
    """Opens one store as often as a test likes, as several workers would."""
    influx = new_database(request.getfixturevalue("influxd")) if request.param == "influx" else None
    histories = []

    def open_again():
        histories.append(open_history(tmp_path, influx))
        return histories[-1]

    yield open_again
    for history in histories:
        history.close()


@pytest.fixture
def history(opened):
    return opened()


def write(history, samples=(), events=(), agent=OVEN.agent):
    assert history.write([Delivery(OVEN.site, agent, samples, events)]) == 0


def test_an_empty_store_has_nothing_of_any_kind(history):
    history.check()
    assert len(history.samples(OVEN, *ALL_TIME)) == len(history.trend(OVEN, *ALL_TIME)) == 0
    assert history.events(*ALL_TIME) == history.metrics(OVEN, *ALL_TIME) == []
    assert history.latest(*ALL_TIME) == {}
    assert "".join(csv_chunks(history, OVEN, *ALL_TIME)) == "time,input,output,setpoint,mode,utc\n"


def test_samples_come_back_exactly(history):
    write(
        history,
        [
            ("oven", T0 + 1, 0.5, "off", None, 0.0, None, None),
            ("oven", T0 + 2, 1.0, "manual", 0.1 + 0.2, 1e-7, -1.5e300, {"time": 1.0, "a-b": 2.5}),
        ],
    )
    series = history.samples(OVEN, *ALL_TIME)
    assert series.time.tolist() == [T0 + 1, T0 + 2]
    assert series.mode.tolist() == ["off", "manual"]
    np.testing.assert_equal(
        [series.elapsed, series.output, series.input, series.setpoint],
        [[0.5, 1], [np.nan, 0.1 + 0.2], [0, 1e-7], [np.nan, -1.5e300]],
    )
    np.testing.assert_equal(dict(series.extras), {"a-b": [np.nan, 2.5], "time": [np.nan, 1]})


def test_a_value_of_0_and_later_12_5_are_both_floats(history):
    write(history, [row(0, output=0, input=0, setpoint=0, extras={"flow": 0})])
    write(history, [row(1, output=12.5, input=12.5, setpoint=12.5, extras={"flow": 12.5})])
    series = history.samples(OVEN, *ALL_TIME)
    assert series.input.tolist() == series.extras["flow"].tolist() == [0.0, 12.5]


def test_replays_and_late_batches_leave_each_sample_once_and_in_order(history):
    for seconds in (range(50, 100), range(60), range(50, 100)):
        write(history, rows(seconds))
    assert history.samples(OVEN, *ALL_TIME).elapsed.tolist() == list(range(100))


def test_a_range_holds_its_start_but_not_its_end_and_only_its_own_loop(history):
    write(history, rows(range(10)) + rows(range(10), loop="bath", extras={"flow": 1.0}))
    write(history, rows([3.5]), agent="pi-08")
    series = history.samples(OVEN, T0 + 2 * SECOND, T0 + 5 * SECOND)
    assert series.elapsed.tolist() == [2, 3, 4]
    assert series.extras == {}
    assert history.census(OVEN, *ALL_TIME) == (10, [])


def test_labels_from_1970_and_from_today_are_both_kept(history):
    write(history, [row(5, start=0), row(6)])
    assert history.samples(OVEN, *ALL_TIME).time.tolist() == [5 * SECOND, T0 + 6 * SECOND]
    assert len(history.trend(OVEN, *ALL_TIME, points=2)) == 1


def test_the_extremes_of_the_protocol_fail_nobody_s_write(history):
    big = sys.float_info.max
    wild = [("oven", time, big, "off", -big, 5e-324, big, {"x": -0.0}) for time in (0, 2**63 - 3, 2**63 - 2)]
    history.write([Delivery(OVEN.site, "wild", wild), Delivery(*OVEN[:2], rows([1]))])
    assert len(history.samples(OVEN, *ALL_TIME)) == 1
    assert history.samples(OVEN._replace(agent="wild"), 0, 1).output.tolist() == [-big]


def test_too_many_samples_are_refused(history, monkeypatch):
    monkeypatch.setattr(store, "MAX_SERIES_ROWS", 9)
    monkeypatch.setattr(export, "MAX_EXPORT_ROWS", 9)
    write(history, rows(range(10)))
    with pytest.raises(InputError, match="shorter range"):
        history.samples(OVEN, *ALL_TIME)
    with pytest.raises(InputError, match="has 10 samples"):
        csv_chunks(history, OVEN, *ALL_TIME)


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda history: history.samples(LoopId("a", "b", "x' OR 1=1 --"), 0, 1), "not a loop's name"),
        (lambda history: history.events(0, 1, LoopId("a,b=c", "b", "c")), "not a loop's name"),
        (lambda history: history.samples(OVEN, 2, 1), "ends before"),
        (lambda history: history.trend(OVEN, 0, 1, points=10**6), "points must"),
        (lambda history: history.events(0, 1, limit=0), "limit must"),
        (lambda history: history.write_metrics(OVEN, 0, {"a b": 1}), "name of a metric"),
    ],
)
def test_bad_questions_are_refused(history, ask, cause):
    with pytest.raises(InputError, match=cause):
        ask(history)


def test_latest(history):
    write(history, [*rows(range(5)), row(2, None, extras={"flow": 3.0}, loop="bath")])
    bath = OVEN._replace(loop="bath")
    expected = {OVEN: Sample(*row(4, 24.0)), bath: Sample(*row(2, None, extras={"flow": 3.0}, loop="bath"))}
    assert history.latest(*ALL_TIME) == expected
    assert history.latest(*ALL_TIME, bath) == {bath: expected[bath]}
    assert history.latest(T0 + 3 * SECOND, T0 + 9 * SECOND) == {OVEN: expected[OVEN]}


def test_events_are_stored_once_and_come_newest_first(history):
    events = [
        Event(time=T0, kind="agent", text=""),
        Event(time=T0 + 1, loop="oven", kind="trip", severity="alarm", text="too hot"),
        Event(time=T0 + 2, loop="bath", kind="operate", text="auto", author="ada", command="c1"),
    ]
    write(history, events=events)
    write(history, events=events)
    found = history.events(*ALL_TIME)
    assert [Event(**event.model_dump()) for event in found] == events[::-1]
    assert {(event.site, event.agent) for event in found} == {OVEN[:2]}
    assert [event.kind for event in history.events(*ALL_TIME, OVEN)] == ["trip"]
    assert [event.kind for event in history.events(*ALL_TIME, limit=2)] == ["operate", "trip"]


@settings(suppress_health_check=list(HealthCheck))
@given(text=st.text("ab \\\",=\n\r\t\0#'é€😀;", min_size=1, max_size=20))
@example(text='x" 1\nsamples,agent=pi-07,loop=oven,site=plant1 elapsed=1 1\n')
@example(text="ends in \\")
def test_text_stays_text(history, text):
    time = max([event.time for event in history.events(*ALL_TIME, limit=1)], default=T0) + 1
    write(history, events=[Event(time=time, loop="oven", kind="tune", text=text, author=text)])
    [event] = history.events(time, time + 1)
    assert (event.text, event.author) == (text, text)
    assert history.latest(*ALL_TIME) == {}


def test_metrics(history):
    history.write_metrics(OVEN, T0, {"iae": 0, "index": math.nan, "travel": None})
    history.write_metrics(OVEN, T0 + 1, {"iae": np.float64(12.5)})
    history.write_metrics(OVEN, T0 + 1, {"travel": 3})
    history.write_agent_metrics(T0, {OVEN[:2]: {"online": True, "overruns": 10**400}})
    assert history.metrics(OVEN, *ALL_TIME) == [(T0, {"iae": 0.0}), (T0 + 1, {"iae": 12.5, "travel": 3.0})]
    assert history.metrics(OVEN._replace(loop=""), *ALL_TIME) == [(T0, {"online": 1.0})]


@pytest.mark.slow
def test_trends_equal_the_true_extremes_whoever_wrote_what_when(opened):
    """Three workers at once, batches in any order, a third of them twice, and a worker that restarts."""
    chance = random.Random(1)
    seconds = [*range(0, 3 * DAY, 97), *range(3 * DAY, 3 * DAY + 2000)]
    samples = [
        row(second, chance.choice([None, *[chance.gauss(50, 9)] * 9]), chance.random(), None)
        for second in seconds
    ]
    batches = [samples[first : first + 23] for first in range(0, len(samples), 23)]
    batches += chance.sample(batches, len(batches) // 3)
    chance.shuffle(batches)
    workers = [opened() for _ in range(3)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda each: write(workers[each[0] % 3], each[1]), enumerate(batches[:-40])))
    restarted = opened()
    for batch in batches[-40:]:
        write(restarted, batch)

    whole = restarted.samples(OVEN, *ALL_TIME)
    end = T0 + (3 * DAY + 3600) * SECOND
    for span, points in [(3600, 1000), (3600, 7), (DAY, 1000), (30 * DAY, 1000), (30 * DAY, 50)]:
        trend = restarted.trend(OVEN, end - span * SECOND, end, points)
        inside = whole.time >= end - span * SECOND
        buckets = whole.time[inside] // trend.width * trend.width
        times, firsts = np.unique(buckets, return_index=True)
        assert 0 < len(trend) <= points
        assert trend.time.tolist() == times.tolist()
        for band, values in [(trend.output, whole.output[inside]), (trend.input, whole.input[inside])]:
            np.testing.assert_equal(band.low, np.fmin.reduceat(values, firsts))
            np.testing.assert_equal(band.high, np.fmax.reduceat(values, firsts))
        assert np.isnan(trend.setpoint).all()


def test_live_samples_widen_their_rollup_one_by_one(history):
    for second, output in enumerate([50.0, 51.0, 50.5, 99.0, 3.0, 50.0]):
        write(history, [row(second, output)])
    trend = history.trend(OVEN, T0 - 29 * DAY * SECOND, T0 + DAY * SECOND)
    assert (trend.output.low.tolist(), trend.output.high.tolist()) == ([3.0], [99.0])


def test_every_quarter_hour_keeps_its_peaks_whatever_the_order_and_size_of_batches(history):
    chance = random.Random(1)
    outputs = [chance.choice([None, chance.uniform(0, 100)]) for _ in range(270)]
    samples = [row(10 * tick, output) for tick, output in enumerate(outputs)]
    chance.shuffle(samples)
    while samples:
        size = chance.choice([1, 2, 20])
        write(history, samples[:size])
        del samples[:size]
    trend = history.trend(OVEN, T0, T0 + 1000 * 900 * SECOND, points=1001)
    quarters = np.array(outputs, dtype=float).reshape(3, 90)
    assert trend.output.low.tolist() == np.nanmin(quarters, axis=1).tolist()
    assert trend.output.high.tolist() == np.nanmax(quarters, axis=1).tolist()


def test_an_export_is_the_same_in_pages_and_identify_reads_it(history, monkeypatch):
    samples = [row(second, 20.0 + second / 3, 10.0 * (second > 9)) for second in range(30)]
    samples += [(*row(second, 30.0, 10.0)[:2], second - 32.0, *row(0, 30.0, 10.0)[3:]) for second in (32, 33)]
    samples[20] = row(20, 26.5, 10.0, None, {"output": 1.0, "heater2": -2.0})
    write(history, samples)
    whole = io.StringIO()
    history.samples(OVEN, *ALL_TIME).write_csv(whole)
    monkeypatch.setattr(store, "PAGE_ROWS", 7)
    chunks = list(csv_chunks(history, OVEN, *ALL_TIME))
    assert len(chunks) == 6
    assert "".join(chunks) == whole.getvalue()
    assert list(csv.DictReader(io.StringIO(whole.getvalue())))[20] == {
        "time": "20.0",
        "input": "10.0",
        "output": "26.5",
        "setpoint": "",
        "mode": "auto",
        "utc": "2023-11-14T23:00:20.000Z",
        "heater2": "-2.0",
        "extra.output": "1.0",
    }
    log = read_log_bytes(whole.getvalue().encode(), "export.csv")
    assert log.time.tolist() == [*range(30), 32, 33]
    assert log.output.tolist() == [round(sample[4], 3) for sample in samples]
    assert log.input.tolist() == [sample[5] for sample in samples]
