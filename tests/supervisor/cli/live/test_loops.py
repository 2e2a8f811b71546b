from heatloop.cli.live.status import condition


def loop(**changes):
    return {"online": True, "reading": None, "trip": None, "running": [], "alarms": {}} | changes


def test_a_complaint_that_the_trip_quotes_is_shown_once():
    tripped = loop(
        trip={"reason": "No usable reading for 5 s: no answer. Check the sensor."},
        alarms={"device": "no answer", "high": "Above 80 °C."},
    )
    assert (
        condition(tripped) == "TRIPPED: No usable reading for 5 s: no answer. Check the sensor; Above 80 °C"
    )


def test_a_complaint_that_another_alarm_quotes_is_shown_once():
    alarms = {"device": "no answer", "reading-skipped": "A reading was skipped: no answer."}
    assert condition(loop(online=False, alarms=alarms)) == "OFFLINE; A reading was skipped: no answer"
