"""What the user may say about a file that the file itself leaves open."""

from collections.abc import Sequence
from typing import Literal, TypedDict

from heatloop_edge.protocol.base import Positive, Spec

ColumnRef = str | int  # a name, or a number counted from 1
TimeUnit = Literal["ns", "us", "ms", "s", "min", "h", "d"]
OutputUnit = Literal["C", "F", "K"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]


class ReadOptions(Spec):
    time: ColumnRef | None = None
    input: ColumnRef | None = None
    output: ColumnRef | None = None
    disturbances: tuple[ColumnRef, ...] = ()
    period: Positive | None = None
    input_before: float | None = None
    time_unit: TimeUnit | None = None
    output_unit: OutputUnit | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    lines: str | None = None


class Keywords(TypedDict, total=False):
    """ReadOptions as keyword arguments."""

    time: ColumnRef | None
    input: ColumnRef | None
    output: ColumnRef | None
    disturbances: Sequence[ColumnRef]
    period: float | None
    input_before: float | None
    time_unit: TimeUnit | None
    output_unit: OutputUnit | None
    date_order: DateOrder | None
    decimal: DecimalMark | None
    encoding: str | None
    sheet: str | int | None
    lines: str | None
