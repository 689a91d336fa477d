"""A report as plain text."""

from manyfit._output.report import Report, printable


class Text(str):
    """Shows as it prints."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def as_text(report: Report) -> Text:
    table = [[printable(cell) for cell in row] for row in (report.header, *report.rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    sides = ("<" * report.label_columns).ljust(len(widths) - 1, ">") + "<"
    lines = [
        "  ".join(f"{c:{side}{w}}" for c, side, w in zip(row, sides, widths, strict=True)).rstrip() for row in table
    ]
    parts = [
        [printable(report.title)],
        [line for line in lines if line] if report.rows else [],
        list(map(printable, report.notes)),
    ]
    return Text("\n\n".join("\n".join(part) for part in parts if part))
