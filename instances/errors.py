"""The exception for bad input, and helpers for wording its messages."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches

MAX_PROBLEMS_SHOWN = 200


class InputError(ValueError):
    """Bad input. Each argument is one problem that names its file, row and cause."""

    @property
    def problems(self) -> tuple[str, ...]:
        return self.args

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        lines = [f"  {problem}" for problem in self.problems[:MAX_PROBLEMS_SHOWN]]
        if len(self.problems) > len(lines):
            lines.append(f"  and {len(self.problems) - len(lines)} more")
        return "\n".join([f"{len(self.problems)} problems in the input:", *lines])


def raise_if_any(problems: Sequence[str]) -> None:
    if problems:
        raise InputError(*problems)


def suggest(name: str, known: Iterable[str]) -> str:
    """Returns a message suffix that suggests the known name closest to an unknown one."""
    nearest = get_close_matches(name, list(known), n=1, cutoff=0)
    return f"; the nearest is '{nearest[0]}'" if nearest else ""


def list_some(items: Iterable[object], most: int = 8) -> str:
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest
