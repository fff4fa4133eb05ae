"""sweep check."""

import numpy as np
import pytest

from sweep.analysis import known_cases


def only(monkeypatch, got):
    case = "starts", lambda side: (np.array(got), np.array("cycle"))
    monkeypatch.setattr(known_cases, "CASES", {"a made-up case": case})


@pytest.mark.parametrize(
    ("got", "status", "words"),
    [
        (["cycle"] * 2000 + ["undecided"], 0, "0 wrong and 1 undecided of 2,001"),
        (["cycle"] * 2000 + ["equilibrium"], 1, "1 wrong and 0 undecided"),
        (["cycle", "cycle+undecided"], 1, "0 wrong and 1 undecided of 2"),
    ],
)
def test_one_wrong_label_or_many_undecided_fail_the_check(cli, monkeypatch, got, status, words):
    only(monkeypatch, got)
    code, out, err = cli("check", "--device", "cpu")
    assert (code, "FAILED" in out, "a made-up case on cpu:0" in err) == (status, bool(status), bool(status))
    assert words in out and "starts a second" in out


def test_an_unknown_device_is_refused(cli):
    code, _, err = cli("check", "--device", "tpu")
    assert code == 2 and "cpu" in err


@pytest.mark.slow
def test_the_known_cases_pass_here(cli):
    code, out, _ = cli("check")
    assert code == 0 and out.count(" ok ") >= len(known_cases.CASES) and "points a second" in out
