"""The page of every report: headings, text, tables and plots, with nothing loaded from outside."""

import base64
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from html import escape

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from heatloop.formatting import cell_text

GREY, BLUE, ORANGE, GREEN = "#7b838c", "#1f5fa8", "#c8641b", "#2e7d55"

_LEGEND_ROWS = 6  # A longer legend gets further columns, so that it stays within its plot.
_LONG_CELL = 30  # A cell with more characters gets the class `long`, for a style that wraps only those.
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1e2329;
       max-width: 60rem; margin: 2rem auto; padding: 0 1rem }
h2 { margin-top: 2rem; border-bottom: 1px solid #d5d9de }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .7rem; border-bottom: 1px solid #d5d9de; text-align: left }
img { width: 100% }
.warning { border-left: 4px solid #c8641b; background: #fdf3ea; padding: .5rem .8rem }
"""


class Page:
    """An HTML page, which escapes all the text that it is given."""

    def __init__(self, title: str, style: str = "") -> None:
        """`style` is further CSS."""
        self._title, self._style = escape(title), _STYLE + style
        self._parts: list[str] = []

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def warning(self, text: str) -> None:
        self._parts.append(f'<p class="warning">{escape(text)}</p>')

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """Add a table, in which floats get four significant digits."""
        lines = [_row("th", header) if header else "", *(_row("td", row) for row in rows)]
        self._parts.append(f"<table>{''.join(lines)}</table>")

    def facts(self, pairs: Sequence[tuple[str, object]]) -> None:
        """Add names with their values, two to a line."""
        cells = [_cell("th", name) + _cell("td", value) for name, value in pairs]
        lines = (f"<tr>{''.join(cells[first : first + 2])}</tr>" for first in range(0, len(cells), 2))
        self._parts.append(f'<table class="facts">{"".join(lines)}</table>')

    @contextmanager
    def plot(self, description: str, rows: int = 1, height: float = 3.4) -> Iterator[list[Axes]]:
        """Yield axes that share their x axis, and add the drawing to the page. `height` is in inches."""
        style = {"axes.grid": True, "grid.alpha": 0.3, "axes.spines.top": False, "axes.spines.right": False}
        with matplotlib.rc_context(style):  # type: ignore[arg-type,unused-ignore]
            figure = Figure(figsize=(9.6, height), layout="constrained")
            axes = list(figure.subplots(rows, 1, sharex=True, squeeze=False)[:, 0])
            yield axes
            for each in axes:
                labels = [each.xaxis.label, each.yaxis.label, each.title]
                if entries := len(each.get_legend_handles_labels()[1]):
                    labels += each.legend(
                        framealpha=0.85, ncols=math.ceil(entries / _LEGEND_ROWS)
                    ).get_texts()
                for label in labels:
                    label.set_parse_math(False)  # A column named "$a$" is text, and not a formula.
            drawing = io.BytesIO()
            figure.savefig(drawing, format="svg", metadata={"Date": None, "Creator": None})
        source = base64.b64encode(drawing.getvalue()).decode()
        self._parts.append(f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{source}">')

    def html(self) -> str:
        return (
            '<!doctype html><html lang="en"><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{self._title}</title><style>{self._style}</style><h1>{self._title}</h1>\n"
            + "\n".join(self._parts)
            + "</html>\n"
        )


def _row(tag: str, cells: Sequence[object]) -> str:
    return "<tr>" + "".join(_cell(tag, cell) for cell in cells) + "</tr>"


def _cell(tag: str, value: object) -> str:
    text = cell_text(value)
    look = ' class="long"' if len(text) > _LONG_CELL else ""
    return f"<{tag}{look}>{escape(text)}</{tag}>"
