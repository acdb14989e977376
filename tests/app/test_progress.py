"""The lines of progress that go to a log."""

import pytest

from gridbound import Progress
from gridbound.commands.progress import progress_display


@pytest.mark.parametrize(("count", "text"), [(1, "1 evaluation"), (1200, "1,200 evaluations")])
def test_a_line_counts_the_evaluations(count, text, capsys):
    with progress_display() as show:
        show(Progress(2.0, count, 35.5, None, bound=30.0))
    assert capsys.readouterr().err == f"searching: 2 s, {text}, best 35.5, bound 30\n"
