"""Writes a document as Markdown."""

import re
from collections.abc import Callable

from gridbound.reports.document import (
    Block,
    Document,
    Drawing,
    Heading,
    Items,
    Paragraph,
    TextTable,
)
from gridbound.terminal import printable

# An underscore within a word is no markup, nor are brackets that no address follows.
_MARKUP = re.compile(r"[\\`*|<$~]|&(?=#?\w+;)|\](?=[(\[:])|(?<![^\W_])_|_(?![^\W_])")


def markdown_of(document: Document, placed: Callable[[str], str] = str) -> str:
    """The document's text. `placed` gives the name under which a file is saved."""
    parts = [f"# {_text(document.title)}", *(_block(each, placed) for each in document.blocks)]
    return "\n\n".join(parts) + "\n"


def _block(block: Block, placed: Callable[[str], str]) -> str:
    match block:
        case Heading(text):
            return f"## {_text(text)}"
        case Paragraph(text):
            return _text(text)
        case Items(texts, are_warnings=True):
            return "\n\n".join(f"**Warning:** {_text(each)}" for each in texts)
        case Items(texts):
            return "\n".join(f"- {_text(each)}" for each in texts)
        case Drawing(name, caption):
            return f"![{name}]({placed(f'{name}.svg')})\n\n{_text(caption)}"
        case TextTable():
            return f"{_text(block.caption)}\n\n{_table(block)}"


def _table(table: TextTable) -> str:
    rule = ["---:" if table.is_numeric(at) else "---" for at in range(len(table.columns))]
    head, *body = ([_text(each) for each in row] for row in (table.columns, *table.rows))
    return "\n".join(f"| {' | '.join(line)} |" for line in (head, rule, *body))


def _text(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", printable(" ".join(text.split())))
