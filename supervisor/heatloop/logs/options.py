"""What the user may say about a file that the file itself leaves open."""

from collections.abc import Sequence
from typing import Literal, TypedDict

from pydantic import Field

from heatloop_edge.errors import InputError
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
    input_step: tuple[float, float] | None = Field(
        None, description="From and to, for a log without a heater output that starts at its step."
    )
    input_range: tuple[float, float] | None = Field(
        None, description="The actuator's least and most heater output."
    )
    output_scale: Positive | None = Field(None, description="Degrees for each count of the temperature.")
    time_unit: TimeUnit | None = None
    output_unit: OutputUnit | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    lines: str | None = None

    @property
    def input_before_log(self) -> float | None:
        return self.input_step[0] if self.input_step else self.input_before

    def check_agreement(self) -> None:
        if self.time is not None and self.period is not None:
            raise InputError("give --time or --period, not both")
        if self.input_step and (self.input is not None or self.input_before is not None):
            raise InputError("--input-step stands in for --input and --input-before; give one or the other")
        if self.input_step and self.input_step[0] == self.input_step[1]:
            raise InputError("--input-step needs two different values: before the step, and after it")
        if self.input_range and self.input_range[0] >= self.input_range[1]:
            raise InputError("--input-range must be the least heater output, then the most")


class Keywords(TypedDict, total=False):
    """ReadOptions as keyword arguments."""

    time: ColumnRef | None
    input: ColumnRef | None
    output: ColumnRef | None
    disturbances: Sequence[ColumnRef]
    period: float | None
    input_before: float | None
    input_step: Sequence[float] | None
    input_range: Sequence[float] | None
    output_scale: float | None
    time_unit: TimeUnit | None
    output_unit: OutputUnit | None
    date_order: DateOrder | None
    decimal: DecimalMark | None
    encoding: str | None
    sheet: str | int | None
    lines: str | None
