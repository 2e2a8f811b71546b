import pytest

from heatloop.fleet.access.throttle import FOR_ADDRESS, FOR_NAME, FOR_PAIR, WINDOW, LoginThrottle
from heatloop.fleet.errors import TooManyAttempts


def test_a_lockout_is_for_one_address_and_passes():
    throttle = LoginThrottle()
    for second in range(FOR_PAIR):
        throttle.attempt("ada", "here", second)
    with pytest.raises(TooManyAttempts) as refusal:
        throttle.attempt("ada", "here", 100)
    assert refusal.value.wait == WINDOW - 100
    throttle.attempt("ada", "there", 100)
    throttle.attempt("ada", "here", WINDOW)


@pytest.mark.parametrize(("limit", "name", "address"), [(FOR_ADDRESS, "{}", "here"), (FOR_NAME, "ada", "{}")])
def test_changing_the_name_or_the_address_does_not_escape_it(limit, name, address):
    throttle = LoginThrottle()
    for number in range(limit):
        throttle.attempt(name.format(number), address.format(number), 0)
    with pytest.raises(TooManyAttempts):
        throttle.attempt(name.format("new"), address.format("new"), 0)


def test_a_good_login_clears_only_its_own_failures():
    throttle = LoginThrottle()
    for _ in range(FOR_PAIR):
        throttle.attempt("ada", "here", 0)
    for _ in range(2 * FOR_ADDRESS):
        throttle.attempt("bob", "here", 0)
        throttle.succeeded("bob", "here")
    with pytest.raises(TooManyAttempts):
        throttle.attempt("ada", "here", 0)
