"""Reports say what was measured, and no more."""

import json
import sys
from types import SimpleNamespace

import pytest

from benchmarks import kernel, walk
from benchmarks.__main__ import main
from benchmarks.asking import Asked, score
from benchmarks.queries import Query


def test_scalar_instructions_are_told_from_packed_ones():
    assembly = """
        vaddps %zmm1, %zmm2, %zmm3
        vminps (%rsi), %ymm8, %ymm8
        vaddss %xmm0, %xmm1, %xmm1
        vmovups %zmm7, (%rdi)
        fadd v0.4s, v1.4s, v2.4s
        fmul s0, s1, s2
    """
    widths = {f"packed {bits}-bit": 1 for bits in (128, 256, 512)}
    assert kernel.count(assembly) == {"scalar": 2, **widths}


@pytest.mark.parametrize(
    ("peer", "ending"),
    [
        ({"skipped": "not installed"}, ["skipped", "", ""]),
        ({"ess_per_second": 100.0, "is_bound": False}, ["peer", "100", 10.0]),
        ({"ess_per_second": 100.0, "is_bound": True}, ["any", "< 100", "> 10"]),
    ],
)
def test_a_missing_or_slow_peer_is_never_given_a_figure(peer, ending):
    case = {"records": 8, "slabs": 2, "ours": {"ess_per_second": 1000.0}, "peers": {"peer": peer}}
    assert walk._summary(case)[3:] == ending


def test_refusals_and_wrong_answers_are_counted_and_repeats_are_not_accepted():
    queries = [Query(None, "", 100)] * 3
    replies = [
        {"kind": "easy", "count": 130, "interval": [120, 140]},
        {"kind": "hard", "count": 90, "interval": [80, 100]},
        {"error": {"code": "budget_exhausted"}},
    ]
    asked = Asked(queries, replies, [4.0], 4.0)
    assert asked.rate == 0.5
    assert score([asked], 1000) == {
        "asked": 3,
        "answered": 2,
        "hard": 1,
        "worst_error": 0.03,
        "mean_error": 0.02,
        "outside_interval": 1,
    }
    replies[0]["kind"] = "repeat"
    with pytest.raises(RuntimeError, match="repeat"):
        score([asked], 1000)


def test_a_part_that_fails_does_not_lose_the_others(monkeypatch, tmp_path, capsys):
    working = SimpleNamespace(run=lambda data, quick: {"quick": quick}, report=str)
    monkeypatch.setitem(sys.modules, "benchmarks.growth", working)
    monkeypatch.setitem(sys.modules, "benchmarks.latency", SimpleNamespace(run=lambda *_: 1 / 0))
    (tmp_path / "census.csv.gz").touch()
    assert main([str(tmp_path), "--only", "latency", "growth", "--out", str(tmp_path)]) == 1
    assert json.loads((tmp_path / "growth.json").read_text())["result"] == {"quick": False}
    assert "Failed: latency" in capsys.readouterr().err
