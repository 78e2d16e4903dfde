"""What `replay` writes for programs, and where it will write a report."""

import sys

import pytest

from harness.feeds import messages, prices, write_csv

SMALL = "--window=100", "--test=runs"


@pytest.mark.slow
def test_alerts_without_results(cli, tmp_path):
    command = "replay", write_csv(tmp_path / "x.csv", messages(prices(600, 0, 0.8))), *SMALL, "--format=jsonl"
    everything, few = cli(*command).lines, cli(*command, "--no-results").lines
    assert few == [event for event in everything if event["type"] != "result"]
    assert {event["type"] for event in few} == {"alert", "confirmation", "summary"}
    assert "needs --format jsonl" in cli(*command[:-1], "--no-results").err


def test_csv_spells_out_control_codes_only_on_a_terminal(cli, tmp_path, monkeypatch):
    tape = write_csv(tmp_path / "x.csv", messages(prices(101), "A\x1b]0;title\x07"))
    assert "A\x1b]0;title\x07," in cli("replay", tape, *SMALL, "--format=csv").out
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert "A\\x1b]0;title\\x07," in cli("replay", tape, *SMALL, "--format=csv").out


def test_a_report_does_not_overwrite_a_tape_in_a_folder(cli, tmp_path):
    tape = write_csv(tmp_path / "x.csv", messages(prices(101)))
    assert "would overwrite the tape" in cli("replay", tmp_path, "--report", tape).err
