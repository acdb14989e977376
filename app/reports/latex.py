"""Writes a document as LaTeX: a file for each table, and one that includes tables and figures.

The text is ASCII, and a table needs only the packages booktabs and graphicx.
"""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from math import ceil
from textwrap import wrap

from gridbound.reports.document import (
    MISSING,
    Block,
    Document,
    Drawing,
    Heading,
    Items,
    Paragraph,
    TextTable,
)
from gridbound.terminal import printable

MAIN_FILE = "report.tex"

_PREAMBLE = r"""\documentclass[10pt,a4paper]{article}
\usepackage[margin=22mm]{geometry}
\usepackage{booktabs,graphicx,float}
\floatplacement{table}{H}
\floatplacement{figure}{H}
\setlength{\parindent}{0pt}
\setlength{\parskip}{5pt}
\setlength{\belowcaptionskip}{5pt}
\setcounter{secnumdepth}{0}
\raggedright
\raggedbottom
% A plain TeX installation has the usual dollar sign and bullet only as bitmaps.
\renewcommand{\$}{\symbol{36}}
\renewcommand{\labelitemi}{\ensuremath{\bullet}}"""

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_MATHS = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", _GREEK.split(), strict=True))
_MATHS |= {"±": "pm", "\N{MULTIPLICATION SIGN}": "times", "≤": "leq", "≥": "geq", "µ": "mu"}
_COMMANDS = {
    "\\": "textbackslash", "~": "textasciitilde", "^": "textasciicircum", "<": "textless",
    ">": "textgreater", "|": "textbar", "…": "dots", "ß": "ss", "æ": "ae", "Æ": "AE", "ø": "o",
    "Ø": "O", "ł": "l", "Ł": "L", "\N{EN DASH}": "textendash", "—": "textemdash",
}  # fmt: skip
_ESCAPES = (
    {each: f"\\{each}" for each in "#$%&_{}"}
    # Braces keep these from being an argument of the line break before, or part of a ligature.
    | {each: f"{{{each}}}" for each in "[]*`"}
    | {each: f"\\{name}{{}}" for each, name in _COMMANDS.items()}
    | {each: f"\\ensuremath{{\\{name}}}" for each, name in _MATHS.items()}
    | {'"': r"\texttt{\symbol{34}}", "°": r"\ensuremath{^\circ}", "€": "EUR"}
)
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
                    "`'^~=u.\"rHvc", strict=True))  # fmt: skip

# In characters and lines of a table's small type.
_LINE_LENGTH, _NARROWEST, _LONGEST_WORD, _LINES_A_PAGE = 110, 24, 12, 42
_EM_A_CHARACTER = 0.52


def latex_files(document: Document, placed: Callable[[str], str] = str) -> dict[str, str]:
    """The text of each file, by name. `placed` gives the name under which a file is saved."""
    title = f"\\begin{{center}}\\Large {_prose(document.title)}\\end{{center}}"
    body = [_block(each, placed) for each in document.blocks]
    main = "\n\n".join([_PREAMBLE, r"\begin{document}", title, *body, "\\end{document}\n"])
    return {table_file(each): table_text(each) for each in document.tables} | {MAIN_FILE: main}


def table_file(table: TextTable) -> str:
    return f"table-{table.name}.tex"


def escaped(text: str) -> str:
    """Text that LaTeX prints as it is. A letter that pdflatex lacks becomes its code point."""
    plain = unicodedata.normalize("NFC", printable(re.sub(r"\s+", " ", text)))
    return re.sub(r"([-',])(?=\1)", r"\1{}", "".join(map(_character, plain)))


def _character(letter: str) -> str:
    if letter in _ESCAPES or letter.isascii():
        return _ESCAPES.get(letter, letter)
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        base = r"\i" if base == "i" else base
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"{{[}}U+{ord(letter):04X}{{]}}"


def _prose(text: str, longest_word: int = 30) -> str:
    """Escaped text in which a long word, such as a path or a hash, breaks where it must."""
    words = []
    for word in text.split():
        pieces = re.findall(rf"[!-~]{{1,{longest_word // 2}}}|.[\u0300-\u036f]*", word)
        is_long = _length(word) > longest_word
        words.append(r"\penalty300{}".join(map(escaped, pieces)) if is_long else escaped(word))
    return " ".join(words)


def _block(block: Block, placed: Callable[[str], str]) -> str:
    match block:
        case Heading(text):
            return f"\\section{{{escaped(text)}}}"
        case Paragraph(text):
            return _prose(text)
        case Items(texts, are_warnings):
            lead = r"\item \textbf{Warning:}" if are_warnings else r"\item"
            items = (f"{lead} {_prose(each)}" for each in texts)
            return "\n".join(
                [r"\begin{itemize}\setlength{\itemsep}{0pt}", *items, r"\end{itemize}"]
            )
        case Drawing(name, caption):
            size = r"width=\linewidth,height=0.85\textheight,keepaspectratio"
            image = f"\\includegraphics[{size}]{{{placed(f'{name}.pdf')}}}"
            lines = r"\begin{figure}", r"\centering", image, f"\\caption{{{_prose(caption)}}}"
            return "\n".join([*lines, r"\end{figure}"])
        case TextTable():
            return f"\\input{{{placed(table_file(block))}}}"


def table_text(table: TextTable) -> str:
    """The table as one float, or as several if it is longer than a page.

    Long text wraps, and a table that is still wider than the line is scaled down.
    """
    first = 1 if table.is_grouped else 0
    columns = range(first, len(table.columns))
    widths = _wrapped_widths(table, columns)
    kinds = "".join(
        f"p{{{_EM_A_CHARACTER * widths[at]:.1f}em}}"
        if at in widths
        else ("r" if table.is_numeric(at) else "l")
        for at in columns
    )
    head = " & ".join(_header(table.columns[at], table.is_numeric(at)) for at in columns)
    floats = ["% Needs \\usepackage{booktabs,graphicx}."]
    for number, body in enumerate(_pages(table, columns, widths)):
        caption = f"\\caption{{{_prose(table.caption)}}}\\label{{tab:{table.name}}}"
        lines = (
            *(r"\begin{table}", r"\centering"),
            r"\caption{Continued from the table before.}" if number else caption,
            r"\small\setlength{\tabcolsep}{4pt}",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            *(f"\\begin{{tabular}}{{{kinds}}}", r"\toprule", f"{head} \\\\", *body),
            *(r"\bottomrule", r"\end{tabular}}", r"\end{table}"),
        )
        floats.append("\n".join(lines))
    return "\n".join(floats) + "\n"


def _length(text: str) -> int:
    """About how many characters it prints as."""
    return len(text) + 7 * escaped(text).count("{[}U+")


def _wrapped_widths(table: TextTable, columns: range) -> dict[int, int]:
    """The width in characters of each text column that must wrap for the table to fit a line."""
    natural = {
        at: max(map(_length, [*_header_lines(table.columns[at]), *(r[at] for r in table.rows)]))
        for at in columns
    }
    texts = [at for at in columns if not table.is_numeric(at)]
    room = _LINE_LENGTH - sum(2 if at in texts else natural[at] + 2 for at in columns)
    most = _LINE_LENGTH
    while most > _NARROWEST and sum(min(natural[at], most) for at in texts) > room:
        most -= 1
    return {at: most for at in texts if natural[at] > most}


def _header_lines(name: str) -> list[str]:
    return wrap(name, _LONGEST_WORD, break_long_words=False) or [""]


def _header(name: str, is_numeric: bool) -> str:
    lines = list(map(escaped, _header_lines(name)))
    if len(lines) == 1:
        return lines[0]
    stacked = r"\\".join(lines)
    return (
        f"\\begin{{tabular}}[b]{{@{{}}{'r' if is_numeric else 'l'}@{{}}}}{stacked}\\end{{tabular}}"
    )


def _pages(table: TextTable, columns: range, widths: dict[int, int]) -> Iterator[list[str]]:
    """The lines of the table's body, a page at a time. Each group of rows has a heading."""
    numeric = {at for at in columns if table.is_numeric(at)}
    lines: list[str] = []
    used, group = 0, None
    for row in table.rows:
        height = max((ceil(_length(row[at]) / (0.8 * w)) for at, w in widths.items()), default=1)
        if lines and used + height > _LINES_A_PAGE:
            yield lines
            lines, used = [], 0
        if not lines or row[: columns.start] != group:
            group = row[: columns.start]
            lines += [r"\midrule", *_group_heading(group, len(columns))]
            used += 1 + sum(ceil(_length(each) / _LINE_LENGTH) for each in group)
        cells = (_cell(row[at], at in numeric, at in widths) for at in columns)
        lines.append(f"{' & '.join(cells)} \\\\")
        used += height
    yield lines


def _group_heading(names: Sequence[str], span: int) -> Iterator[str]:
    for name in names:
        for line in wrap(name, max(1, _LINE_LENGTH * len(name) // _length(name) * 4 // 5)):
            yield f"\\multicolumn{{{span}}}{{l}}{{\\textbf{{{escaped(line)}}}}} \\\\"


def _cell(text: str, is_numeric: bool, wraps: bool) -> str:
    if text == MISSING:
        return "--"
    if is_numeric:
        signed = re.sub(r"(?<!e)-", "$-$", escaped(text))
        return signed.replace("{*}", r"\rlap{*}")
    if wraps:
        return f"\\raggedright\\let\\\\\\tabularnewline {_prose(text, _LONGEST_WORD)}"
    return escaped(text)
