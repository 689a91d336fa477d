"""A report as HTML, in which users' names stay text."""

from manyfit._output.report import Report, printable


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
