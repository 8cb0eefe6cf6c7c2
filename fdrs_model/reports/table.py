"""A table with notes, as text or HTML. Whatever the user named stays text in both."""

import html
import sys
from dataclasses import dataclass

from fdrs_model.canon.expressions.naming import printable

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

    def text(self) -> str:
        lines = [printable(self.title)] if self.title else []
        if self.rows:
            cells = [[printable(cell) for cell in row] for row in (self.header, *self.rows)]
            widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
            cells.insert(1, ["─" * width for width in widths])
            lines += [self._line(row, widths) for row in cells]
        width = max((len(printable(name)) for name, _ in self.notes), default=0)
        lines += [""] * bool(self.rows and self.notes)
        lines += [f"{printable(name):<{width}}  {printable(note)}" for name, note in self.notes]
        return "\n".join(lines)

    def _line(self, row: list[str], widths: list[int]) -> str:
        padded = (
            cell.rjust(width) if k in self.numeric else cell.ljust(width)
            for k, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        return "  ".join(padded).rstrip()

    def html(self) -> str:
        parts = [f"<p><b>{_escaped(self.title)}</b></p>"] if self.title else []
        if self.rows:
            head = _row("th", self.header, self.numeric)
            body = "".join(_row("td", row, self.numeric) for row in self.rows)
            parts.append(f"<table><thead>{head}</thead><tbody>{body}</tbody></table>")
        if self.notes:
            parts.append(f"<table>{''.join(_row('td', note, ()) for note in self.notes)}</table>")
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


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
