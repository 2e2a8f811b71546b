"""How large a log may be, and how far a small file may expand."""

from heatloop_edge.errors import InputError

MAX_BYTES = 500_000_000  # of a file, and of what a compressed one unpacks to
MAX_ROWS = 5_000_000
MAX_COLUMNS = 2000
MAX_CELLS = 25_000_000  # held at once: a whole worksheet, or the columns of a text that are compared
MAX_LINE = 100_000  # characters

MAX_EXPANSION = 100  # Measured data packs to between a third and a thirtieth of its size.
_HARMLESS_BYTES = 10_000_000  # A file of any size may unpack to this much.
_HARMLESS_CELLS = 2_000_000
_CELLS_PER_BYTE = 5  # Only blank cells take less than a byte of the file.


def check_limit(amount: int, limit: int, what: str) -> None:
    if amount > limit:
        raise InputError(f"more than the limit of {limit:,} {what}; export a shorter span or fewer columns")


def most_unpacked(size: int) -> int:
    """How many bytes a file of `size` bytes may unpack to."""
    return max(_HARMLESS_BYTES, MAX_EXPANSION * size)


def check_expansion(unpacked: int, size: int) -> None:
    if unpacked > most_unpacked(size):
        raise InputError(
            f"its {size:,} bytes unpack to over {MAX_EXPANSION} times as many, which measured data does not; "
            "if it is a log, save it without compression"
        )


def most_cells(size: int) -> int:
    """How many cells of a file of `size` bytes may be held at once."""
    return min(MAX_CELLS, max(_HARMLESS_CELLS, _CELLS_PER_BYTE * size))
