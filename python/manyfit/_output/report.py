"""What a fit says of itself, as plain text or as HTML."""

from typing import NamedTuple


class Report(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]  # the first and last cells are text, the others numbers
    notes: list[str]


class Text(str):
    """Shows as it prints."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def printable(text: str) -> str:
    """Users' names must not move the cursor or start a line."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def as_text(report: Report) -> Text:
    table = [[printable(cell) for cell in row] for row in (report.header, *report.rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    sides = ["<", *">" * (len(widths) - 2), "<"]
    lines = [
        "  ".join(f"{c:{side}{w}}" for c, side, w in zip(row, sides, widths, strict=True)).rstrip() for row in table
    ]
    parts = [[printable(report.title)], lines if report.rows else [], list(map(printable, report.notes))]
    return Text("\n\n".join("\n".join(part) for part in parts if part))


def as_html(report: Report) -> str:
    import html

    def escape(text: str) -> str:
        return html.escape(printable(text))

    def row(tag: str, cells: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    # The classes keep MathJax from reading a pair of dollar signs in the names as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(report.title)}</b></p><table>'
        f"<thead>{row('th', report.header)}</thead><tbody>{''.join(row('td', cells) for cells in report.rows)}</tbody>"
        f"</table><p>{'<br>'.join(map(escape, report.notes))}</p></div>"
    )
