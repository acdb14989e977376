"""Parses the MATLAB subset that case files use."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from .nodes import (
    Apply,
    Assignment,
    Command,
    Conditional,
    Name,
    Node,
    Operation,
    Script,
    ScriptError,
    Statement,
    Table,
    Text,
)

MAX_NESTING = 40

_SPACE = re.compile(r"(?:[ \t\f\v]+|\.\.\.[^\n]*\n?|[%#][^\n]*)*")
_WORD = re.compile(r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)*", re.ASCII)
# A point that begins an operator or a continuation is no decimal point.
_NUMBER = re.compile(r"(?:\d+(?:\.(?![*/^']|\.\.)\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?", re.ASCII)
_TEXT = re.compile(r"'(?:[^'\n]|'')*'|\"(?:[^\"\n]|\"\")*\"")
_OPERATOR = re.compile(r"\.[*/^]|[<>=~!]=|&&|\|\||[-+*/^<>&|:]")
_PLAIN_ROW = re.compile(r"([-+\d.eEInf \t,]++)(?=[;\n%\]])[; \t]*", re.ASCII)
_HEADER = re.compile(r"function\s+(?:(\w+)\s*|\[([\w\s,]+)\]\s*)=\s*[\w.-]+(?:[ \t]*\([ \t]*\))?")
_BLOCK_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)

_STRENGTH = {
    operator: strength
    for strength, operators in enumerate(
        ["||", "&&", "|", "&", "< <= > >= == ~= !=", ":", "+ -", "* / .* ./", "unary", "^ .^"]
    )
    for operator in operators.split()
}
_BLOCK_ENDS = ("end", "endif", "endfunction", "else", "elseif")
_UNSUPPORTED = ("for", "parfor", "while", "switch", "try", "function", "global", "persistent")


def parse(text: str) -> Script:
    return _Parser(_without_block_comments(text) + "\n").script()


def _without_block_comments(text: str) -> str:
    """Blanks each `%{ ... %}`, keeping the line numbers."""
    kept, start, depth = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        if mark[1] == "{":
            if depth == 0:
                kept.append(text[start : mark.start()])
                start = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if depth == 0:
                kept.append("\n" * text.count("\n", start, mark.end()))
                start = mark.end()
    if depth:
        raise ScriptError("this block comment never ends", text.count("\n", 0, start) + 1)
    return "".join(kept) + text[start:]


class _Parser:
    def __init__(self, text: str) -> None:
        self._text = text
        self._at = 0
        self._line = 1
        self._depth = 0

    def script(self) -> Script:
        self._skip_separators()
        header = self._take(_HEADER)
        outputs = re.findall(r"\w+", header[1] or header[2]) if header else ["mpc"]
        statements = self._block()
        if header and (self._take_word("end") or self._take_word("endfunction")):
            self._skip_separators()
        if self._peek():
            raise self._unexpected()
        return Script(outputs, statements)

    def _block(self) -> list[Statement]:
        statements: list[Statement] = []
        while True:
            self._skip_separators()
            if not self._peek() or self._next_word() in _BLOCK_ENDS:
                return statements
            statements.append(self._statement())

    def _statement(self) -> Statement:
        line, word = self._line, self._next_word()
        if word in _UNSUPPORTED:
            raise ScriptError(f"'{word}' statements cannot be applied", line)
        if self._take_word("if"):
            return self._conditional()
        target = self._operand(in_table=False)
        self._take(_SPACE)
        statement: Statement
        if self._take_symbol("="):
            statement = Assignment(line, target, self._expression())
        elif isinstance(target, Name):
            statement = Command(line, target.dotted)
        else:
            raise ScriptError("only assignments can be applied", line)
        self._take(_SPACE)
        if self._peek() not in ";,\n":
            raise self._unexpected()
        return statement

    def _conditional(self) -> Conditional:
        with self._nested():
            line, condition = self._line, self._expression()
            then = self._block()
            if self._take_word("elseif"):
                return Conditional(line, condition, then, [self._conditional()])
            otherwise = self._block() if self._take_word("else") else []
        if not (self._take_word("end") or self._take_word("endif")):
            raise ScriptError("this 'if' has no 'end'", line)
        return Conditional(line, condition, then, otherwise)

    def _expression(self, weakest: int = 0, in_table: bool = False) -> Node:
        with self._nested():
            self._take(_SPACE)
            left = self._signed(_STRENGTH["unary"], in_table)
            while operator := self._take_operator(weakest, in_table):
                if operator in ("^", ".^"):
                    # Powers group from the left, and a sign binds to its exponent alone.
                    self._take(_SPACE)
                    left = Operation(operator, [left, self._signed(len(_STRENGTH), in_table)])
                    continue
                operands = [left, self._expression(_STRENGTH[operator] + 1, in_table)]
                if operator == ":" and self._take_operator(_STRENGTH[":"], in_table):
                    operands.append(self._expression(_STRENGTH[":"] + 1, in_table))
                left = Operation(operator, operands)
            return left

    def _signed(self, weakest: int, in_table: bool) -> Node:
        for sign in "-+~!":
            if self._take_symbol(sign):
                return Operation(sign, [self._expression(weakest, in_table)])
        return self._operand(in_table)

    def _take_operator(self, weakest: int, in_table: bool) -> str | None:
        start = self._after_space()
        found = _OPERATOR.match(self._text, start)
        if not found or _STRENGTH[found[0]] < weakest:
            return None
        # In a table `1 -2` is two values, while `1 - 2` and `1-2` are one.
        is_sign = start > self._at and not self._text[found.end()].isspace()
        if in_table and found[0] in "+-" and is_sign:
            return None
        self._move_to(found.end())
        return found[0]

    def _operand(self, in_table: bool) -> Node:
        node: Node
        if number := self._take(_NUMBER):
            node = float(number[0].lower().replace("d", "e"))
        elif text := self._take(_TEXT):
            return Text(text[0][1:-1])
        elif word := self._take(_WORD):
            if not in_table:
                self._take(_SPACE)
            node = Apply(word[0], self._arguments()) if self._take_symbol("(") else Name(word[0])
        elif self._take_symbol("("):
            node = self._expression()
            self._expect(")")
        elif self._take_symbol("["):
            node = self._table("]")
        elif self._take_symbol("{"):
            node = self._table("}")
        else:
            raise self._unexpected()
        if self._take_symbol("'") or self._take_symbol(".'"):
            return Operation("'", [node])
        return node

    def _arguments(self) -> list[Node]:
        arguments: list[Node] = []
        while True:
            self._take(_SPACE)
            arguments.append(Name(":") if self._take_symbol(":") else self._expression())
            self._take(_SPACE)
            if not self._take_symbol(","):
                self._expect(")")
                return arguments

    def _table(self, closer: str) -> Table:
        table, opened = Table([], [], is_cell=closer == "}"), self._line
        while True:
            self._skip_separators(";\n")
            if self._take_symbol(closer):
                return table
            if not self._peek():
                raise ScriptError(f"this table has no '{closer}': is the file cut short?", opened)
            table.lines.append(self._line)
            table.rows.append(self._plain_row() or self._row(closer))

    def _plain_row(self) -> list[Node]:
        """Parses a row of bare numbers at once: the fast path for most of a large case."""
        found = _PLAIN_ROW.match(self._text, self._at)
        if not found:
            return []
        try:
            row: list[Node] = list(map(float, found[1].split("," if "," in found[1] else None)))
        except ValueError:
            return []
        self._at = found.end()
        return row

    def _row(self, closer: str) -> list[Node]:
        row: list[Node] = []
        while self._peek() not in ";\n" + closer:
            row.append(self._expression(in_table=True))
            value_end = self._at
            self._take(_SPACE)
            self._take_symbol(",")
            self._take(_SPACE)
            if self._at == value_end and self._peek() not in ";\n" + closer:
                raise self._unexpected()
        return row

    @contextmanager
    def _nested(self) -> Iterator[None]:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise ScriptError(f"nested deeper than the limit of {MAX_NESTING}", self._line)
        yield
        self._depth -= 1

    def _peek(self) -> str:
        return self._text[self._at : self._at + 1]

    def _move_to(self, position: int) -> None:
        self._line += self._text.count("\n", self._at, position)
        self._at = position

    def _after_space(self) -> int:
        space = _SPACE.match(self._text, self._at)
        return space.end() if space else self._at

    def _take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        found = pattern.match(self._text, self._at)
        if found:
            self._move_to(found.end())
        return found

    def _take_symbol(self, symbol: str) -> bool:
        found = self._text.startswith(symbol, self._at)
        if found:
            self._at += len(symbol)
        return found

    def _next_word(self) -> str:
        found = _WORD.match(self._text, self._at)
        return found[0] if found else ""

    def _take_word(self, word: str) -> bool:
        return self._next_word() == word and self._take_symbol(word)

    def _skip_separators(self, separators: str = ";,\n") -> None:
        self._take(_SPACE)
        while self._peek() and self._peek() in separators:
            self._move_to(self._at + 1)
            self._take(_SPACE)

    def _expect(self, symbol: str) -> None:
        self._take(_SPACE)
        if not self._take_symbol(symbol):
            raise self._unexpected()

    def _unexpected(self) -> ScriptError:
        rest = self._text[self._at : self._at + 30].split("\n")[0]
        cause = f"cannot read {rest!r}" if rest else "the statement ends too soon"
        return ScriptError(cause, self._line)
