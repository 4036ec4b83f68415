"""Every reader, given damaged files: the outcome is a scenario or an `InputError`.

For a longer search, set the environment variable `FUZZ_CASES` to the cases for each format.
"""

import os
import random
import re
import shutil
from pathlib import Path

import pytest

import trafficnet as tn

SAMPLES = Path(__file__).parent / "samples"
SCENARIOS = Path(__file__).parents[2] / "data"
CASES = int(os.environ.get("FUZZ_CASES", 40))
SOURCES = {
    **{name: SAMPLES / name for name in ("gmns", "tntp", "sumo", "listed")},
    **{name: SAMPLES / "osm" / f"town.{name}" for name in ("osm", "graphml")},
    **{path.stem: path for path in [*SAMPLES.glob("*.toml"), *SCENARIOS.glob("*.toml")]},
}
NUMBERS = ["0", "-1", "1", "2", "5", "0.001", "2.5", "1e4", "1e11", "1e-300", "1e308", "9" * 30]
NUMBERS += ["nan", "inf", "1,5", "true", "[]", '"1"']
WORDS = ["", " ", "x", "é", "0", '"', "<", "\\", "\n", "\0", "a b", "../x", "x" * 300]


def change_value(text, rng):
    """Put something odd, or another value of the file, in one place or wherever a value stands."""
    values = list(re.finditer(r"[\w.-]+", text))
    numbers = [value for value in values if re.fullmatch(r"-?[\d.]+", value[0])]
    pool, odd = (numbers, NUMBERS) if numbers and rng.random() < 0.6 else (values, WORDS)
    old = rng.choice(pool)
    new = rng.choice(odd) if rng.random() < 0.6 else rng.choice(pool)[0]
    if rng.random() < 0.2:
        return re.sub(rf"\b{re.escape(old[0])}\b", lambda _: new, text)
    return text[: old.start()] + new + text[old.end() :]


def drop_attribute(text, rng):
    found = list(re.finditer(r'[\w:-]+ ?= ?("[^"]*"|[\w.]+,?)|,[^,\n]*', text))
    old = rng.choice(found) if found else re.search("$", text)
    return text[: old.start()] + text[old.end() :]


def change_lines(text, rng):
    """Drop, repeat or move a line, or cut the file off there."""
    lines = text.splitlines(keepends=True)
    here, there = rng.randrange(len(lines)), rng.randrange(len(lines))
    others = [*lines[:here], *lines[here + 1 :]]
    repeated, moved = ([*x[:there], lines[here], *x[there:]] for x in (lines, others))
    return "".join(rng.choice([others, others, repeated, moved, lines[:here]]))


def damage(path, rng):
    text = path.read_text("utf-8")
    for change in rng.choices(
        [change_value, drop_attribute, change_lines], [4, 1, 2], k=rng.choice([1, 1, 2, 3])
    ):
        text = change(text, rng) if re.search(r"\w", text) else text
    data = bytearray(text.encode(rng.choice(["utf-8"] * 9 + ["utf-16"])))
    if data and rng.random() < 0.05:
        data[rng.randrange(len(data))] = rng.randrange(256)
    path.write_bytes(data)


def damaged_copy(name, seed, folder):
    rng, source = random.Random(seed), SOURCES[name]
    if source.is_dir():
        copy = shutil.copytree(source, folder / name, dirs_exist_ok=True)
        damage(rng.choice(sorted(copy.iterdir())), rng)
        return next(copy.glob("*.toml"), copy)
    damage(copy := Path(shutil.copy(source, folder)), rng)
    return copy


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", sorted(SOURCES))
def test_a_damaged_file_gives_a_scenario_or_a_clear_error(name, tmp_path):
    refused = 0
    for seed in range(CASES):
        try:
            assert "Read:" in str(tn.check(tn.load(damaged_copy(name, seed, tmp_path))))
        except tn.InputError as error:
            assert 20 < len(str(error)) < 2000, seed
            refused += 1
        except Exception as error:
            error.add_note(f"seed {seed}")
            raise
    assert 0 < refused < CASES


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_number_that_would_overflow_is_refused(tmp_path):
    routes = shutil.copytree(SAMPLES / "sumo", tmp_path / "sumo") / "tee.rou.xml"
    routes.write_bytes(routes.read_bytes().replace(b"500.5", b"1e308"))
    with pytest.raises(tn.InputError, match="<flow> 'main': vehsPerHour must be at most"):
        tn.load(routes.parent)
