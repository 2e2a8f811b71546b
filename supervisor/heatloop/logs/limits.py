"""How large a log may be."""

from heatloop_edge.errors import InputError

MAX_BYTES = 500_000_000  # of a file, and of what a compressed one unpacks to
MAX_ROWS = 5_000_000
MAX_COLUMNS = 2000
MAX_CELLS = 25_000_000  # held at once: a whole worksheet, or the columns of a text that are compared
MAX_LINE = 100_000  # characters


def check_limit(amount: int, limit: int, what: str) -> None:
    if amount > limit:
        raise InputError(f"more than the limit of {limit:,} {what}; export a shorter span or fewer columns")
