"""Benchmarks print Markdown, as the docs hold it."""

from collections.abc import Iterable, Sequence

from heatloop.formatting import cell_text


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(cell_text(value) for value in row) + " |", flush=True)
