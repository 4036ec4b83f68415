"""Each study runs in its quick mode."""

import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

FOLDER = Path(__file__).parents[1] / "studies"
STUDIES = [
    script
    for script in sorted(FOLDER.glob("*.py"))
    if "quick" in script.read_text("utf-8") and script.stem != "common"
]


@pytest.mark.parametrize("script", STUDIES, ids=lambda script: script.stem)
def test_a_study_gives_results(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script), "--quick"])
    runpy.run_path(str(script), run_name="__main__")
    plt.close("all")
    printed = capsys.readouterr().out
    assert any(each.isdigit() for each in printed) or any(tmp_path.rglob("*.png"))
