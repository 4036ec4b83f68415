"""The learner as users reach it: through the public names, scenario files and result folders."""

import numpy as np
import pytest

import trafficnet as tn

LINE = {"x": (0, 1)}


def highway_file(folder, more):
    path = folder / "highway.toml"
    tn.save(tn.load("highway").replace(ticks=20), path)
    path.write_text(path.read_text("utf-8") + more, "utf-8")
    return path


def test_a_scenario_file_sets_the_published_learner(tmp_path):
    table = 'kernel = "squared_exponential"\ninitial_points = 7\n'
    table += "target_noises = [1e-9]\nleast_runs = 3\nmost_runs = [3]"
    scenario = tn.load(highway_file(tmp_path, f"\n[published]\n{table}"))
    result = tn.learn(scenario, "throughput", level=0.5, vary=["xi_2"], strategy="published")
    assert result.dataset.runs.values.tolist() == [3] * 7
    assert "squared_exponential" in result.dataset.attrs["study"]


def test_a_misspelt_setting_is_refused_on_loading(tmp_path):
    with pytest.raises(tn.InputError, match=r"published: unknown key 'kernal'.*'kernel'"):
        tn.load(highway_file(tmp_path, '\n[published]\nkernal = "matern"'))


def test_stored_runs_know_which_way_each_measure_is_better(tmp_path):
    highway = tn.load("highway").replace(ticks=20)
    first, second = highway.measures
    highway = highway.replace(measures=[first, second.replace(better="less")])
    tn.learn(highway, level=0.5, vary=["xi_2"], budget=60, out=tmp_path)
    stored = tn.open_results(tmp_path)
    assert stored.judge({"level": 0}).criteria[0].measure == first.name
    assert stored.judge({"measure": second.name, "level": 100}).share == 1


def test_a_batched_function_is_studied_in_proportion_to_its_target(tmp_path):
    def line(designs, runs, seed):
        return designs["x"] + np.random.default_rng([seed, *runs[:1]]).normal(0, 0.1, len(runs))

    study = tn.study(tn.batched(line), parameters=LINE, level=0.25, error=0.1, out=tmp_path)
    accepted = study.acceptance
    assert abs(accepted.share - 0.75) < accepted.error_bound <= 0.1
    assert accepted.verification["runs"] <= accepted.summary()["runs"] < 2000


@pytest.mark.parametrize("result", [None, "high", 1.0, [1.0], ["high"] * 24])
def test_a_batched_function_must_give_a_number_for_each_run(result):
    with pytest.raises(tn.SimulationError, match="the simulator gave"):
        tn.learn(tn.batched(lambda *_: result), parameters=LINE, level=0, budget=48)


def test_only_a_result_can_be_continued_or_verified():
    with pytest.raises(tn.InputError, match="start: give what learn returned"):
        tn.learn(max, parameters=LINE, start="results")
    with pytest.raises(tn.InputError, match="accepted: give what learn returned"):
        tn.verify(max, "results", 100)
