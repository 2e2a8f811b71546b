"""What a file leaves open, gathered so that one refusal asks for all of it."""

from collections.abc import Iterator
from contextlib import contextmanager

from heatloop_edge.errors import InputError


class Questions:
    def __init__(self) -> None:
        self._open: list[str] = []

    def __bool__(self) -> bool:
        return bool(self._open)

    def add(self, question: str) -> None:
        if question not in self._open:
            self._open.append(question)

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """A refusal ends only this block, so that the steps that do not depend on it still run."""
        try:
            yield
        except InputError as error:
            self.add(str(error))

    def ask(self) -> None:
        if len(self._open) == 1:
            raise InputError(self._open[0])
        if self._open:
            numbered = " ".join(f"({number}) {each}." for number, each in enumerate(self._open, 1))
            raise InputError(f"{len(self._open)} things are unclear. {numbered}")
