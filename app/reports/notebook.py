"""Results, tables and documents as HTML for a notebook's cell.

A cell shares its page with the notebook. So every style holds only within our own element, nothing
has an id, and a figure is an image, whose ids and styles stay inside it.
"""

import re
from base64 import b64encode
from collections.abc import Callable, Iterable, Iterator
from copy import copy
from typing import TYPE_CHECKING

from gridbound.reports import markup, page
from gridbound.reports.document import Document, Drawing
from gridbound.studies import DIAGRAMS, Result, Table

if TYPE_CHECKING:
    from gridbound.reports.style import Picture

_SCOPE = "gridbound-output"
_MOST_ROWS, _MOST_DOCUMENT_ROWS = 20, 30
_MOST_BUSES = 1000  # a larger network takes seconds to lay out
_CELL_STYLE = """
body { margin: 0; padding: 0.5rem 1rem; font-size: 14px; }
h3 { font-size: 1.3rem; margin: 0.3rem 0 0.8rem; }
h4 { font-size: 1.1rem; margin: 1.2rem 0 0.5rem; }
table { margin: 0; table-layout: auto; color: var(--ink); }
table tbody tr:nth-child(n) { background: white; }
table .words:nth-child(n) { text-align: left; }
dt, dd { float: none; width: auto; font-weight: normal; }
.whole, .verdict { margin-bottom: 1rem; }
figure img { max-width: 44rem; }
"""


def html_of(shown: Result | Table) -> str:
    if isinstance(shown, Table):
        size = markup.size_text(shown, _MOST_ROWS, "to_pandas()")
        return _scoped("", [markup.value_table(shown, _MOST_ROWS), f"<small>{size}</small>"])
    figures = [*_images(lambda: _network(shown)), *_images(lambda: _charts(shown))]
    details = page.details_of(shown, figures, _MOST_ROWS, "its tables")
    return _scoped(page.title_of(shown), [page.verdict_of(shown), *details])


def document_html(document: Document) -> str:
    figures = {each.name: _drawing(each) for each in document.drawings}
    return _scoped(document.title, markup.document_parts(document, figures, _MOST_DOCUMENT_ROWS))


def _drawing(drawing: Drawing) -> str:
    from gridbound.reports.style import Picture

    return "".join(_images(lambda: [Picture(drawing.name, drawing.caption, drawing.draw())]))


def _network(result: Result) -> "Iterator[Picture]":
    from gridbound.reports.bundle import Bundle

    if (file := copy(vars(result).get("study_file"))) and result.study in DIAGRAMS:
        file.warnings = []  # the run has reported them
        if len((diagram := DIAGRAMS[result.study](file, result.solution)).buses) <= _MOST_BUSES:
            yield from Bundle(result, diagram).maps()


def _charts(result: Result) -> "Iterator[Picture]":
    from gridbound.reports.charts import charts_of

    return charts_of(result)


def _images(draw: "Callable[[], Iterable[Picture]]") -> list[str]:
    """The pictures as HTML. A failure becomes a remark, so that the tables are still shown."""
    from gridbound.reports.style import saved, styled

    images = []
    try:
        with styled():
            for picture in draw():
                data = b64encode(saved(picture.figure, "svg")[0]).decode()
                caption = markup.text(picture.caption)
                image = f'<img alt="{caption}" src="data:image/svg+xml;base64,{data}">'
                images.append(f"<figure>{image}<figcaption>{caption}</figcaption></figure>")
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        images.append(markup.items("warnings", [f"A figure cannot be drawn ({cause:.200})."]))
    return images


def _scoped(title: str, parts: Iterable[str]) -> str:
    heading = f"<h3>{markup.text(title)}</h3>" if title else ""
    # Lower headings than a page's, which leave the notebook's own outline in order.
    body = re.sub("<(/?)h2>", r"<\1h4>", "\n".join(filter(None, parts)))
    # The last two classes keep MathJax from taking the $ of a unit for mathematics.
    classes = f"{_SCOPE} tex2jax_ignore mathjax_ignore"
    return f'<div class="{classes}"><style>{_scoped_style()}</style>{heading}\n{body}</div>'


def _scoped_style() -> str:
    """The style sheet of a page, with each selector confined to our element."""
    rules = []
    for selectors, body in re.findall(
        r"(?m)^([^@\n]+?) (\{.*)", markup.style_sheet() + _CELL_STYLE
    ):
        own = (
            f"div.{_SCOPE}" if each in (":root", "body") else f"div.{_SCOPE} {each}"
            for each in selectors.split(", ")
        )
        rules.append(f"{', '.join(own)} {body}")
    return "\n".join(rules)
