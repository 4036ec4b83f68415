"""Tables hold the results' numbers, and CSV files keep names as text."""

import csv

import numpy as np
import pandas as pd
import pytest

import trafficnet as tn
from trafficnet.report import tables


def test_every_run_and_design_of_a_study_is_in_its_tables(studies, state):
    study = studies(state)
    runs, designs = tn.to_table(study, "runs"), tn.to_table(study)
    assert len(runs) == study.acceptance.dataset.attrs["runs"]
    assert (designs.groupby("criterion")["runs"].sum() == len(runs)).all()
    assert not designs.duplicated([*study.acceptance.vary, "criterion"]).any()
    assert set(tn.to_table(study.screening)["parameter"]) == set(study.acceptance.parameters)


def test_rows_pair_each_design_with_its_own_results(studies):
    runs, designs = (tn.to_table(studies("mixed"), rows) for rows in ("runs", "designs"))
    np.testing.assert_allclose(runs["$cost$"], runs["lanes"], atol=0.5)
    costs = designs[designs["criterion"] == "mean $cost$"]
    np.testing.assert_allclose(costs["mean"], costs["lanes"], atol=0.2)
    assert set(designs[designs["lanes"] == 4]["verdict"]) == {"not acceptable"}
    delay = 40 * designs["demand"] / designs["lanes"] + abs(designs["green"] - 40)
    delay += 15 * (designs["plan"] == "=1+1")
    assert (delay[designs["verdict"] == "acceptable"] < 30).mean() > 0.95


def test_a_simulation_gives_its_runs_or_its_trace(studies):
    scenario = studies("junction").scenario
    result = tn.simulate(scenario, {"green": [10, 30]}, runs=3, trace=tn.Trace(["a7", "b7"], 100))
    runs = tn.to_table(result).set_index(["green", "run"])
    assert len(runs) == 6 and runs.loc[(30, 2), "flow"] == result["flow"].sel(green=30, run=2)
    trace = tn.to_table(result, "trace").set_index(["green", "run", "tick", "cell"])
    assert len(trace) == 2 * 3 * 4 * 2
    assert trace.loc[(10, 1, 200, "b7"), "density"] == result["density"][0, 1, 2, 1]


def test_names_stay_text_in_a_csv_file(studies, tmp_path):
    names = ["=1+1", "<script>", "+49", "-x", "@a", " =1", "a;=1", 'Straße, "B"\n=2']
    table = pd.DataFrame({"=street": names, "kind": pd.Categorical(names), "change": -1.5})
    with tn.to_csv(table, tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file, quoting=csv.QUOTE_NONNUMERIC)
    safe = ["'=1+1", "<script>", "'+49", "'-x", "'@a", "' =1", *names[-2:]]
    assert header == ["'=street", "kind", "change"]
    assert rows == [[name, name, -1.5] for name in safe]
    assert table["=street"].tolist() == names

    written = pd.read_csv(tn.to_csv(studies("mixed"), tmp_path / "designs.csv"))
    assert "'=1+1" in set(written["plan"])
    np.testing.assert_allclose(written["mean"], tn.to_table(studies("mixed"))["mean"])


def test_bad_requests_name_the_remedy(studies, tmp_path, monkeypatch):
    study = studies("plane")
    with pytest.raises(tn.InputError, match="did you mean 'runs'"):
        tn.to_table(study, "run")
    with pytest.raises(tn.InputError, match="what simulate, screen"):
        tn.to_table("results/urban-study")
    with pytest.raises(tn.InputError, match="folder that exists"):
        tn.to_csv(study, tmp_path / "absent" / "t.csv")
    monkeypatch.setattr(tables, "MOST_ROWS", 1)
    with pytest.raises(tn.InputError, match="the limit is 1; select"):
        tn.to_table(study.screening)
