from pathlib import Path

import pytest

from rbpf.sim.benches import run

VERIFY = ("verify", "tiny", "-o", "a folder", "--block")


def test_a_matching_block_passes_and_leaves_a_waveform(rbpf):
    status, out, _ = rbpf(*VERIFY, "NoiseSource")
    assert status == 0
    assert out.endswith("1 of 1 blocks match the golden model\n")
    (waveform,) = Path("a folder").rglob("*.fst")
    assert waveform.stat().st_size > 0
    assert str(waveform) in out


def test_a_mismatch_is_printed_and_fails_the_command(rbpf, monkeypatch):
    emit = run.emit
    monkeypatch.setattr(run, "emit", lambda *parts: emit(*parts).replace(" ^ ", " | ", 1))
    status, out, _ = rbpf(*VERIFY, "NoiseSource", "--no-waves")
    assert status == 1
    assert out.startswith("FAILED NoiseSource")
    assert "cycle " in out.splitlines()[1]


@pytest.mark.parametrize(
    ("block", "message"),
    [("Rotater", "did you mean 'Rotator'?"), ("Rotator", "`sudo apt-get install iverilog`")],
)
def test_an_unknown_block_and_a_missing_simulator_are_named(rbpf, monkeypatch, block, message):
    monkeypatch.setenv("PATH", ".")
    status, _, err = rbpf(*VERIFY, block)
    assert status == 1
    assert message in err
