"""A table with notes, as text or HTML. Whatever the user named stays text in both."""

import html
import sys
import textwrap
from dataclasses import dataclass
from itertools import zip_longest

from fdrs_model.canon.expressions.naming import printable

WIDTH = 100  # of a table that wraps
ASCII = {
    "β": "beta",
    "μ": "mu",
    "×": "x",
    "…": "...",
    "−": "-",
    "√": "sqrt ",
    "‖": "|",
    "²": "^2",
    "ᵀ": "'",
    "∞": "inf",
    "≥": ">=",
    "─": "-",
    "█": "#",
    "·": ".",
}


def encodable(text: str, encoding: str | None) -> str:
    """The text, respelled if a stream in this encoding would refuse it."""
    try:
        text.encode(encoding or "utf-8")
    except UnicodeEncodeError:
        return text.translate(str.maketrans(ASCII)).encode("ascii", "replace").decode()
    return text


def duration(seconds: float) -> str:
    if seconds < 0.9995:
        return f"{1e3 * seconds:.3g} ms" if seconds >= 1e-3 else f"{1e3 * seconds:.2f} ms"
    return f"{seconds:.3g} s" if seconds < 999 else f"{seconds:.0f} s"


@dataclass(frozen=True)
class Table:
    title: str
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    notes: tuple[tuple[str, str], ...] = ()  # each a name and a line
    numeric: tuple[int, ...] = ()  # the columns that align right
    wraps: bool = False  # long cells go on below, to keep the text within WIDTH
    sequel: "Table | None" = None

    def text(self) -> str:
        title = printable(self.title)
        lines = _wrapped(title, WIDTH if self.wraps else len(title)) if title else []
        if self.rows:
            cells = [[printable(cell) for cell in row] for row in (self.header, *self.rows)]
            widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
            widths = _fitted(widths) if self.wraps else widths
            cells.insert(1, ["─" * width for width in widths])
            lines += [line for row in cells for line in _lines(row, widths, self.numeric, "  ")]
        if self.notes:
            cells = [[printable(cell) for cell in note] for note in self.notes]
            widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
            widths = _fitted(widths) if self.wraps else widths
            lines += [""] * bool(self.rows)
            lines += [line for note in cells for line in _lines(note, widths, (), "")]
        return "\n".join(lines + (["", self.sequel.text()] if self.sequel else []))

    def html(self) -> str:
        parts = [f"<p><b>{_escaped(self.title)}</b></p>"] if self.title else []
        if self.rows:
            head = _row("th", self.header, self.numeric)
            body = "".join(_row("td", row, self.numeric) for row in self.rows)
            parts.append(f"<table><thead>{head}</thead><tbody>{body}</tbody></table>")
        if self.notes:
            parts.append(f"<table>{''.join(_row('td', note, ()) for note in self.notes)}</table>")
        own = f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
        return own + (self.sequel.html() if self.sequel else "")


def _fitted(widths: list[int]) -> list[int]:
    """The widest columns give way."""
    room = WIDTH - 2 * (len(widths) - 1)
    most = next(most for most in range(room, 0, -1) if sum(min(w, most) for w in widths) <= room)
    return [min(width, most) for width in widths]


def _lines(row: list[str], widths: list[int], numeric: tuple[int, ...], indent: str) -> list[str]:
    columns = [_wrapped(cell, width, indent) for cell, width in zip(row, widths, strict=True)]
    return [
        "  ".join(
            cell.rjust(width) if k in numeric else cell.ljust(width)
            for k, (cell, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in zip_longest(*columns, fillvalue="")
    ]


def _wrapped(text: str, width: int, indent: str = "") -> list[str]:
    if len(text) <= width:
        return [text]
    return textwrap.wrap(text, width, subsequent_indent=indent, break_on_hyphens=False)


def _row(tag: str, cells: tuple[str, ...], numeric: tuple[int, ...]) -> str:
    sides = ("right" if k in numeric else "left" for k in range(len(cells)))
    parts = (
        f'<{tag} style="text-align:{side}">{_escaped(cell)}</{tag}>'
        for cell, side in zip(cells, sides, strict=True)
    )
    return f"<tr>{''.join(parts)}</tr>"


def _escaped(text: str) -> str:
    # Notebooks typeset what lies between two dollars, unless each has an element to itself.
    return html.escape(printable(text)).replace("$", "<span>$</span>")


class Shown:
    """Prints as its table, in a terminal and in a notebook."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __str__(self) -> str:
        return encodable(self._table().text(), getattr(sys.stdout, "encoding", None))

    def _repr_html_(self) -> str:
        return self._table().html()
