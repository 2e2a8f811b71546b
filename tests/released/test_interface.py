"""Whatever a release has offered stays. Each text file here is the record of one release."""

from pathlib import Path

import pytest

from tests.support.interface import interface


@pytest.mark.parametrize("record", sorted(Path(__file__).parent.glob("*.txt")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_nothing_of_a_release_is_gone(record):
    released = set(record.read_text().splitlines())
    assert {line.split()[0] for line in released} == {"name", "command", "route", "config"}
    present = interface()
    # A flag that now takes any value still takes each of its old choices.
    assert [line for line in sorted(released - present) if f"{line.split('=')[0]}=*" not in present] == []
