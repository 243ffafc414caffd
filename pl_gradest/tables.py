"""Small tables, as aligned text for a terminal and as HTML for a notebook."""

import html
from collections.abc import Sequence

Rows = Sequence[Sequence[str]]


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def text_table(rows: Rows, header: bool = False) -> str:
    """Left-aligned columns. Control characters in a cell are shown, not obeyed."""
    cells = [[_printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    if header:
        cells.insert(1, ["-" * width for width in widths])
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def html_table(rows: Rows, header: bool = False) -> str:
    """An HTML table in which every cell is plain text, even to MathJax."""
    lines = []
    for position, row in enumerate(rows):
        tag = "th" if header and position == 0 else "td"
        cells = (f'<{tag} style="text-align:left">{html.escape(cell)}</{tag}>' for cell in row)
        lines.append(f"<tr>{''.join(cells)}</tr>")
    return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(lines)}</table>'
