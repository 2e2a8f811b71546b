import pytest

from tests.support.expanding_files import EXPANDING
from tests.support.log_files import assert_refused


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPANDING)
def test_a_small_file_that_would_take_gigabytes_is_refused(name):
    make, cause = EXPANDING[name]
    assert_refused(make(), cause)
