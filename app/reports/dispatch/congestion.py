"""The most congested lines, with the outages under which they bind."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.ticker import EngFormatter, MaxNLocator

from gridbound.reports.dispatch.series import hours_text
from gridbound.reports.plotting import Rows, add_legend, column, element_names
from gridbound.reports.style import BLUE, GREY, ORANGE, Picture, label, new_figure
from gridbound.studies import Result

_MOST_LINES, _NEGLIGIBLE = 15, 1e-7


def congestion(result: Result) -> Picture | None:
    """Rent is the shadow price times the limit, so it belongs to the line that causes it."""
    lines, has_hours = result.solution.get("branches", ()), "hours" in result.solution
    key = "congested_hours" if has_hours else "shadow_price"
    pairs = result.solution.get("binding_outages", ())
    pairs = [row for row in pairs if (row[key] or 0) > _NEGLIGIBLE]
    place = {row["branch"]: at for at, row in enumerate(lines)}
    line_of = np.array([place[row["branch"]] for row in pairs], dtype=int)

    def by_line(values: Any) -> Any:
        return np.bincount(line_of, np.nan_to_num(values), len(lines))

    amount = np.nan_to_num(column(lines, key))
    if has_hours:
        pair_rent, rent = column(pairs, "shadow_rent"), np.nan_to_num(column(lines, "shadow_rent"))
    else:
        pair_rent = column(pairs, key) * column(pairs, "limit_mw")
        rent = amount * np.abs(np.nan_to_num(column(lines, "flow_mw"))) + by_line(pair_rent)
        amount = amount + by_line(column(pairs, key))
    order = [at for at in np.lexsort((-amount, -rent)) if amount[at] > _NEGLIGIBLE]
    if not (shown := order[:_MOST_LINES]):
        return None
    figure = new_figure(0.9 + 0.3 * bool(pairs) + (0.3 if pairs else 0.21) * len(shown))
    left, right = figure.subplots(1, 2, sharey=True)
    at, after = np.arange(len(shown)), by_line(pair_rent)[shown]
    left.barh(at, amount[shown], 0.7, color=GREY)
    right.barh(at, rent[shown] - after, 0.7, color=BLUE, label="rent with nothing out")
    if pairs:
        right.barh(at, after, 0.7, rent[shown] - after, color=ORANGE, label="rent after an outage")
        add_legend(right)
    names = _line_names(lines, [pairs[each] for each in np.argsort(-pair_rent, kind="stable")])
    left.set_yticks(at, [names[each] for each in shown], size=7.5)
    left.set(ylim=(len(shown) - 0.4, -0.6), ylabel="branch")
    left.set_xlabel("congested hours" if has_hours else "shadow price, $/MWh")
    right.set_xlabel("shadow rent, $" if has_hours else "shadow rent, $/h")
    for axes in (left, right):
        axes.grid(axis="x")
        axes.use_sticky_edges = False
        axes.set_xlim(left=0)
        axes.xaxis.set_major_locator(MaxNLocator(4))
    if rent.max() >= 1e4:
        right.xaxis.set_major_formatter(EngFormatter(sep=""))
    return Picture("congestion", _caption(result, len(shown), len(order), bool(pairs)), figure)


def _line_names(lines: Rows, pairs: Rows) -> list[str]:
    """Each line with its ends, and below that the first outage that `pairs` has for it."""
    own = [label(each, 24) for each in element_names(lines, "branch")]
    by_number = {row["branch"]: name for row, name in zip(lines, own, strict=True)}
    outages = defaultdict(list)
    for row in pairs:
        outages[row["branch"]].append(by_number[row["outage"]])
    names = []
    ends = zip(element_names(lines, "from"), element_names(lines, "to"), strict=True)
    for row, name, (start, end) in zip(lines, own, ends, strict=True):
        name += f" ({label(start, 12)} to {label(end, 12)})"
        if first := outages[row["branch"]]:
            name += f"\noutage of {first[0]}"
            name += f" and {len(first) - 1} more" if first[1:] else ""
        names.append(name)
    return names


def _caption(result: Result, shown: int, count: int, has_outages: bool) -> str:
    which = (
        "The congested lines"
        if shown == count
        else f"The first {shown} of {count:,} congested lines"
    )
    over = f" over {hours_text(result)}" if "hours" in result.solution else ""
    caption = f"{which}, by shadow rent{over}: the shadow price times the limit."
    return caption + " The outage named is the one with the most rent." * has_outages
