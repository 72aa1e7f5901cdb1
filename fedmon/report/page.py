"""The blocks of a self-contained HTML report. Whatever is not `Html` already is escaped."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import NewType

Html = NewType("Html", str)

_STYLE = """
:root { color-scheme: light; font: 16px/1.5 system-ui, sans-serif; color: #1c2733; background: #f6f8fa }
main { max-width: 62rem; margin: 0 auto; padding: 1rem 1rem 4rem; overflow-wrap: anywhere }
h1 { font-size: 1.7rem; margin: 1rem 0 .5rem }
h2 { font-size: 1.2rem; margin: 2.2rem 0 .5rem }
dl { display: grid; grid-template-columns: repeat(auto-fit, minmax(9.5rem, 1fr)); gap: .75rem }
dl div, figure, .table { background: #fff; border: 1px solid #dde3ea; border-radius: .5rem }
dl div { padding: .6rem .9rem }
dt { font-size: .85rem; color: #55636f }
dd { margin: 0; font-size: 1.45rem; font-weight: 600 }
figure { margin: .75rem 0; padding: .6rem .9rem; overflow-x: auto }
figcaption { font-weight: 600; font-size: .95rem }
svg { display: block; width: 100%; min-width: 36rem; height: auto }
.table { overflow: auto; max-height: 30rem; margin: .75rem 0 }
table { border-collapse: collapse; width: 100%; font-size: .9rem; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .8rem; text-align: right; overflow-wrap: normal; border-bottom: 1px solid #eef1f5 }
th:first-child, td:first-child { text-align: left }
th { position: sticky; top: 0; background: #eef1f5 }
.notice { background: #fff6dd; border-left: .25rem solid #d99a00; padding: .5rem .9rem }
"""


def page(title: str, *blocks: Html) -> str:
    """A whole document, which runs no script and loads nothing."""
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            '<meta http-equiv="Content-Security-Policy"',
            "content=\"default-src 'none'; style-src 'unsafe-inline'\">",
            f"<title>{escape(title)}</title><style>{_STYLE}</style></head>",
            f"<body><main><h1>{escape(title)}</h1>",
            *blocks,
            "</main></body></html>\n",
        ]
    )


def heading(text: str) -> Html:
    return Html(f"<h2>{escape(text)}</h2>")


def paragraph(text: str) -> Html:
    return Html(f"<p>{escape(text)}</p>")


def notice(text: str) -> Html:
    """A paragraph that the reader must not miss."""
    return Html(f'<p class="notice">{escape(text)}</p>')


def figures(labelled: Mapping[str, object]) -> Html:
    """Headline numbers, side by side."""
    cards = (
        f"<div><dt>{escape(label)}</dt><dd>{escape(shown(value))}</dd></div>"
        for label, value in labelled.items()
    )
    return Html(f"<dl>{''.join(cards)}</dl>")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Html:
    def row(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(shown(cell))}</{tag}>" for cell in cells) + "</tr>"

    body = "\n".join(row("td", cells) for cells in rows)
    return Html(
        f'<div class="table"><table><thead>{row("th", header)}</thead><tbody>{body}</tbody></table></div>'
    )


def shown(value: object) -> str:
    """A value as a reader wants it: grouped digits, four significant figures, a dash for none."""
    if value is None or value != value:
        return "–"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.4g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def counted(count: int, noun: str) -> str:
    """`1 stream`, `2,000 streams`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
