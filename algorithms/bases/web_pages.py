"""Turning the manual's Markdown into web pages, with nothing but the standard library.

It knows only what the manual uses: headings, paragraphs, lists, tables, code, links and pictures.
"""

from __future__ import annotations

import html
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path

FRONT_PAGE = "README.html"
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 60em; margin: 1em auto; padding: 0 1em }
img { max-width: 100% } td img { max-width: none } table { border-collapse: collapse }
td, th { border: 1px solid #8886; padding: .3em .6em; text-align: left; vertical-align: top }
code, pre { background: #8882; border-radius: 3px } pre { padding: .7em; overflow-x: auto }
"""
ITEM = r"(?:[-*]|\d+\.) +"
#: Each kind of block, as it starts at the beginning of a line. The first that matches counts.
BLOCKS = re.compile(
    r"^(?:```\w*\n(?P<fenced>(?s:.*?))^```"
    r"|(?P<comment><!--(?s:.*?)-->)"
    r"|(?P<heading>#+ .+)"
    r"|(?P<table>(?:\|.*\n)+)"
    rf"|(?P<list>{ITEM}.*\n(?:\n*(?:{ITEM}| +\S).*\n)*)"
    r"|(?P<indented> {4}.*\n(?:\n* {4}.*\n)*)"
    rf"|(?P<paragraph>.+\n(?:(?![-*] |1\. |```|\||#).+\n)*))",
    re.M,
)
SPANS = re.compile(
    r"`(?P<code>[^`]+)`"
    r"|\\(?P<escaped>[^\w\s])"
    r"|(?P<tag><br>|<img [^>]+>)"
    r"|(?P<picture>!?)\[(?P<text>[^\]]*)\]\((?P<target>[^)\s]+)\)"
    r"|\*\*(?P<strong>(?s:.+?))\*\*"
    r"|\*(?P<em>[^*\s][^*]*(?<!\s))\*"
    r"|(?P<special>[<>&])"
)


def manual_pages(root: Path) -> dict[str, str]:
    """Each page, by its path from the plugin's folder."""
    pages = {}
    for source in (root / "README.md", *sorted(root.glob("docs/*.md"))):
        name, text = source.relative_to(root).with_suffix(".html"), source.read_text("utf-8")
        title = html.escape(text.partition("\n")[0].lstrip("# "))
        home = "../" * (len(name.parts) - 1) + FRONT_PAGE
        head = f"<title>{title}</title><style>{STYLE}</style>"
        pages[name.as_posix()] = _page(head, f'<a href="{home}">Seamweave</a>\n{to_html(text)}')
    # Windows drops the "#part" of a file's address, so each algorithm gets a page that leads on.
    reference = (root / "docs/algorithms.md").read_text("utf-8")
    for title, algorithm in re.findall(r"^## (.+)\n+`seamweave:(\w+)`", reference, re.M):
        target = f"algorithms.html#{anchor(title)}"
        pages[f"docs/algorithm-{algorithm}.html"] = _page(
            f'<meta http-equiv="refresh" content="0; url={target}">',
            f'<a href="{target}">{html.escape(title)}</a>',
        )
    return pages


def anchor(heading: str) -> str:
    """As GitHub makes it, so that the same links work there."""
    return re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


def to_html(markdown: str) -> str:
    found = BLOCKS.finditer(markdown + "\n")
    return "\n".join(_block(str(one.lastgroup), one[str(one.lastgroup)]) for one in found)


def _page(head: str, body: str) -> str:
    return f'<!doctype html>\n<html lang="en"><meta charset="utf-8">{head}\n{body}\n</html>\n'


def _block(kind: str, text: str) -> str:
    if kind in ("fenced", "indented"):
        return f"<pre>{html.escape(textwrap.dedent(text), False)}</pre>"
    if kind == "heading":
        marks, _, title = text.partition(" ")
        return f'<h{len(marks)} id="{anchor(title)}">{_inline(title)}</h{len(marks)}>'
    if kind == "table":
        head, _, *rows = text.splitlines()
        return "\n".join(["<table>", _row(head, "th"), *(_row(r, "td") for r in rows), "</table>"])
    if kind == "list":
        first = text.partition(".")[0]
        start, end = (f'<ol start="{first}">', "</ol>") if first.isdigit() else ("<ul>", "</ul>")
        return "\n".join([start, *_items(text), end])
    return "" if kind == "comment" else f"<p>{_inline(text.strip())}</p>"


def _row(line: str, tag: str) -> str:
    cells = (cell.strip().replace(r"\|", "|") for cell in re.split(r"(?<!\\)\|", line)[1:-1])
    return "<tr>" + "".join(f"<{tag}>{_inline(cell)}</{tag}>" for cell in cells) + "</tr>"


def _items(text: str) -> Iterator[str]:
    parts = re.split(rf"^({ITEM})", text, flags=re.M)
    for marker, item in zip(parts[1::2], parts[2::2]):
        yield f"<li>{to_html(re.sub(rf'(?m)^ {{1,{len(marker)}}}', '', item))}</li>"


def _inline(text: str) -> str:
    return SPANS.sub(_span, text)


def _span(found: re.Match[str]) -> str:
    kind = str(found.lastgroup)
    if kind == "target":
        target = html.escape(re.sub(r"^([^:#]+)\.md\b", r"\1.html", found["target"]))
        if found["picture"]:
            return f'<img src="{target}" alt="{html.escape(found["text"])}">'
        return f'<a href="{target}">{_inline(found["text"])}</a>'
    if kind in ("strong", "em"):
        return f"<{kind}>{_inline(found[kind])}</{kind}>"
    plain = found[kind] if kind == "tag" else html.escape(found[kind], False)
    return f"<code>{plain}</code>" if kind == "code" else plain
