"""`check`, the regression gate."""

import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from tests.support import ROOT, saved

BASELINE = ROOT / ".ci" / "baseline.json"


def edited(name, **changes):
    document = json.loads(BASELINE.read_text())
    row = max(document["clips"], key=lambda one: one["track_count"])
    row |= {key: change(row[key]) for key, change in changes.items()}
    Path(name).write_text(json.dumps(document))
    return name


def test_a_real_degradation_is_caught_and_a_change_of_threads_is_not(cli):
    batch = ["batch", ROOT / "sample_data/parked.mp4", "--jobs", 1]
    old = json.loads(BASELINE.read_text())
    old["clips"] = [clip for clip in old["clips"] if clip["clip"] == "parked"]
    Path("old.json").write_text(json.dumps(old))
    cli.ok(*batch, "-o", "good", "--threads", 3)
    assert "1 checked, 0 regressed" in cli.ok("check", "good", "--against", "old.json").out
    cli.ok(*batch, "-o", "bad", "--no-refine")
    outcome = cli("check", "bad/summary.json", "--against", "old.json")
    assert outcome.status == 1 and "REGRESSED  parked  f_measure" in outcome.out


@pytest.mark.parametrize(
    ("figure", "small", "large", "flag"),
    [
        ("rank", lambda x: x + 1, lambda x: x + 2, "--rank-tol"),
        ("feasibility_gap", lambda x: x / 100, lambda x: x * 3, "--gap-tol"),
        ("objective", lambda x: x * 1.001, lambda x: x * 0.9, "--objective-tol"),
        ("sparsity", lambda x: x - 0.01, lambda x: x - 0.2, "--sparsity-tol"),
        ("mask_share", lambda x: x * 1.05, lambda x: x * 0.8, "--mask-tol"),
        ("track_count", lambda n: n + n // 5, lambda n: 0, "--track-tol"),
        ("f_measure", lambda x: 1.0, lambda x: x - 0.02, "--score-tol"),
        ("age", lambda x: 0.0, lambda x: x + 1, "--background-tol"),
    ],
)
def test_each_tolerance(cli, figure, small, large, flag):
    moved = cli.ok("check", edited("new.json", **{figure: small}), "--against", BASELINE).out
    assert moved.startswith("moved") and figure in moved
    arguments = ["check", edited("new.json", **{figure: large}), "--against", BASELINE]
    assert cli(*arguments).status == 1
    cli.ok(*arguments, flag, 5)


def test_rounding_noise_is_not_listed(cli):
    new = edited("new.json", objective=lambda x: x * (1 + 1e-12))
    assert cli.ok("check", new, "--against", BASELINE).out == "7 checked, 0 regressed\n"


@pytest.mark.parametrize("change", [{"events": lambda n: n + 1}, {"active_share": lambda x: x / 2}])
def test_events_count_only_on_request(cli, change):
    arguments = ["check", edited("new.json", **change), "--against", BASELINE]
    cli.ok(*arguments)
    assert cli(*arguments, "--event-tol", 0.1).status == 1


def test_time_counts_only_on_request(cli):
    arguments = ["check", edited("new.json", time_seconds=lambda x: 9 * x), "--against", BASELINE]
    cli.ok(*arguments)
    assert cli(*arguments, "--time-tol", 0.5).status == 1


@pytest.mark.parametrize(
    "change",
    [
        {"status": lambda _: "failed"},
        {"converged": lambda _: False},
        {"f_measure": lambda _: None},
        {"objective": lambda _: float("nan")},
        {"frames": lambda n: n - 1},
    ],
)
def test_what_always_regresses(cli, change):
    assert cli("check", edited("new.json", **change), "--against", BASELINE).status == 1


def test_a_missing_clip_fails_and_a_new_one_does_not(cli):
    old = edited("old.json", clip=lambda _: '<a>&"\x01')
    outcome = cli("check", BASELINE, "--against", old, "--junit", "x/j.xml")
    assert outcome.status == 1 and "8 checked, 1 regressed" in outcome.out
    suite = ElementTree.parse("x/j.xml").find("testsuite")
    assert [suite.get(key) for key in ("tests", "failures", "errors")] == ["8", "1", "0"]
    cases = ElementTree.parse("x/j.xml").findall(".//testcase")
    assert [case.get("name") for case in cases if len(case)] == ['<a>&"\\x01']


def test_reports(cli, frames):
    cli.separate(saved("a.npy", frames), into="a")
    cli.separate("a.npy", "--lambda", 0.001, into="b")
    cli.ok("check", "a", "--against", "a/report.json")
    assert cli("check", "b", "--against", "a").status == 1
    assert "two of a kind" in cli.refuses("check", "a", "--against", BASELINE)


def test_masks_that_have_gone_empty_fail_and_the_cause_is_printed(cli, frames):
    report = cli.separate(saved("a.npy", frames), into="a")
    assert report["mask_share"] == pytest.approx((np.load("a/mask.npy") > 0).mean())
    cli.separate("a.npy", "--mask-threshold", 250, "--threads", 3, into="b")
    outcome = cli("check", "b", "--against", "a")
    assert outcome.status == 1 and "--threads" not in outcome.out
    for words in ("REGRESSED  report  mask_share", "REGRESSED  report  track_count: 1 -> 0"):
        assert words in outcome.out
    assert "--mask-threshold: None -> 250" in outcome.out and "new warning: S shows" in outcome.out
    assert "warning" not in cli.ok("check", "b", "--against", "b").out


def test_a_baseline_without_those_figures_does_not_hold_them(cli):
    old = edited("old.json", mask_share=lambda _: None, track_count=lambda _: None)
    cli.ok("check", edited("new.json", mask_share=lambda _: 0), "--against", old)
    assert cli("check", old, "--against", BASELINE).status == 1


def test_a_floor_for_f_holds_whatever_the_baseline(cli):
    poor = edited("poor.json", f_measure=lambda _: 0.3)
    cli.ok("check", poor, "--against", poor, "--min-score", 0.3)
    outcome = cli("check", poor, "--against", poor, "--min-score", 0.31)
    assert outcome.status == 1 and "1 regressed" in outcome.out and "--min-score" in outcome.out
    lost = edited("lost.json", f_measure=lambda _: None, warnings=lambda _: ["not scored: gone"])
    assert cli("check", lost, "--against", lost, "--min-score", 0.1).status == 1
    report = ROOT / "tests/releases/1.2.0/result"
    assert "no F" in cli.refuses("check", report, "--against", report, "--min-score", 0.5)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[]", "not written by"),
        ("{", "not written by"),
        pytest.param("[" * 200_000, "not written by", id="nested"),
        ('{"schema_version": 99}', "newer"),
        ('{"schema_version": 1, "clips": []}', "no clips"),
        ('{"schema_version": 1, "clips": [{}]}', "missing"),
    ],
)
def test_bad_baselines(cli, text, words):
    Path("old.json").write_text(text)
    assert words in cli.refuses("check", BASELINE, "--against", "old.json")


def test_junit_replaces_only_junit(cli):
    arguments = ["check", edited("new.json"), "--against", BASELINE, "--junit"]
    assert "not JUnit" in cli.refuses(*arguments, "new.json", status=2)
    cli.ok(*arguments, "j.xml")
    cli.ok(*arguments, "j.xml")


def test_another_version_s_baseline_is_pointed_out(cli):
    Path("old.json").write_text(json.dumps(json.loads(BASELINE.read_text()) | {"version": "1.0.0"}))
    assert "renew the baseline" in cli.ok("check", BASELINE, "--against", "old.json").err
    assert not cli.ok("check", BASELINE, "--against", BASELINE).err
