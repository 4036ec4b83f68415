"""What a study found, in words for a reader who knows traffic and no statistics."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from trafficnet.learning import Acceptance
from trafficnet.learning.posterior import SURE
from trafficnet.report.slices import landmarks
from trafficnet.report.style import number, percent, settings, with_unit

Facts = Mapping[str, Any]

MOST_ASSUMPTIONS = 500


def answer(acceptance: Acceptance) -> dict[str, Any]:
    summary = acceptance.summary()
    scenario = json.loads(acceptance.dataset.attrs.get("scenario", "{}"))
    assumptions = scenario.get("assumptions", [])
    return {
        "name": acceptance.dataset.attrs.get("name", "Design study"),
        "description": scenario.get("description", ""),
        "made_up": [text for text in assumptions if text.startswith("Made-up demand")],
        "assumptions": assumptions[:MOST_ASSUMPTIONS],
        "unlisted": max(len(assumptions) - MOST_ASSUMPTIONS, 0),
        "question": _question(summary),
        "headline": _headline(summary),
        "shares": _shares(summary),
        "advice": _advice(summary),
        "comparison": _comparison(acceptance, summary),
        "trust": _trust(summary),
    }


def _listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _estimate(value: float, std: float) -> str:
    """A value ± its 95% interval, which has two significant digits."""
    if (reach := SURE * std) <= 1e-6 * abs(value) or reach < 1e-9:
        return number(value)
    places = max(0, 1 - int(np.log10(reach) // 1))
    return " ±\N{NO-BREAK SPACE}".join(f"{each:,.{places}f}" for each in (value, reach))


def _amount(text: str, unit: str) -> str:
    return text if unit in ("", "1") else f"{text} {unit}"


def _question(summary: Facts) -> str:
    terms = []
    for criterion, level in zip(summary["criteria"], summary["grades"][0]["level"], strict=True):
        relation, target = criterion["relation"], _amount(number(level), criterion["unit"])
        if benchmark := criterion["benchmark"]:
            relation = "no lower than" if relation == "at least" else "no higher than"
            rival = f"that of {benchmark}" if criterion["level"][0]["design"] else "today's"
            target = f"{rival} ({target})"
        terms.append(f"the {criterion['label']} {relation} {target}")
    which = f"values of {_listed(summary['vary'])}" if len(summary["vary"]) <= 4 else "designs"
    return f"For which {which} is {_listed(terms)}?"


def _headline(summary: Facts) -> str:
    if summary["inner_share"] == 1:
        return "Every design is acceptable."
    if summary["share"] == 0:
        if summary["recommended"] is not None:
            return "Very few designs are acceptable."
        return f"No design {'is' if summary['outer_share'] == 0 else 'seems'} acceptable."
    if summary["share"] == 1:
        return "Every design seems acceptable."
    share = summary["share"]
    rounded = f"About {share:.0%}" if 0.02 <= share <= 0.98 else percent(share).capitalize()
    return f"{rounded} of the designs are acceptable."


def _shares(summary: Facts) -> dict[str, float]:
    return {
        "acceptable": summary["inner_share"],
        "undecided": summary["error_bound"],
        "not acceptable": 1 - summary["outer_share"],
    }


def _advice(summary: Facts) -> str:
    best, check = summary["best"], summary["verification"] or {}
    if best is None:
        return "Only conditions were varied, which nobody chooses, so no design is recommended."
    design = settings(best["design"]) if len(best["design"]) <= 3 else "the design below"
    if summary["recommended"] is not None and check.get("faults"):
        return f"The study points to {design}, but it failed its check: do not act on it yet."
    if summary["recommended"] is not None:
        return f"The study recommends {design}."
    if summary["outer_share"] == 0 and not best["sure"]:
        return "There is none to recommend. Try wider ranges, other parameters or an easier level."
    if (check.get("best") or {}).get("verdict") == "refuted":
        return (
            f"No design is recommended: new runs showed that the most promising, {design}, fails."
        )
    return (
        f"No design is surely acceptable, so none is recommended. The most promising is {design}, "
        f"with a chance of {percent(best['probability'])}."
    )


def _comparison(acceptance: Acceptance, summary: Facts) -> dict[str, Any]:
    """Today's design beside the best. Fresh runs speak for the best one where there are any."""
    marks, level = landmarks(acceptance), summary["grades"][0]
    found = acceptance.predict(list(marks.values()))
    mean, std = (found[key].to_numpy().reshape(len(marks), -1).copy() for key in ("mean", "std"))
    verdicts = np.select([found.inner, found.outer], ["acceptable", "undecided"], "not acceptable")
    verdicts = verdicts.tolist()
    own_level = [c["level"][0] == {"design": {}} for c in summary["criteria"]]
    mean[0] = np.where(own_level, level["level"], mean[0])
    std[0] = np.where(own_level, level["level_error"], std[0])
    if all(own_level):
        verdicts[0] = "the benchmark"
    fresh = (summary["verification"] or {}).get("best")
    if fresh:
        mean[1], std[1] = fresh["mean"], fresh["std"]
        decided = {"confirmed": "acceptable", "refuted": "not acceptable"}
        verdicts[1] = decided.get(fresh["verdict"], verdicts[1])

    parameters = [
        {
            "name": with_unit(name, acceptance.parameters[name].unit),
            "note": acceptance.parameters[name].description,
            "cells": [number(design[name]) for design in marks.values()],
        }
        for name in summary["vary"]
    ]
    results = [
        {
            "name": with_unit(criterion["label"], criterion["unit"]),
            "note": f"must be {criterion['relation']} {number(level['level'][c])}",
            "cells": list(map(_estimate, mean[:, c], std[:, c])),
        }
        for c, criterion in enumerate(summary["criteria"])
    ]
    gains = _gains(summary, fresh or summary["best"]) if summary["best"] else []
    rows = {"parameters": parameters, "results": results, "verdicts": verdicts}
    return {"names": list(marks), "gains": gains, **rows}


def _gains(summary: Facts, best: Facts) -> list[str]:
    """Against a benchmark the difference is known better than either figure: luck cancels."""
    gains = []
    for criterion, gain, std in zip(
        summary["criteria"], best["margin"], best["margin_std"], strict=True
    ):
        if criterion["benchmark"]:
            rival = criterion["benchmark"] if criterion["level"][0]["design"] else "today's design"
            size = _amount(_estimate(abs(gain), std), criterion["unit"])
            side = "better" if gain >= 0 else "worse"
            gains.append(f"Its {criterion['label']} is {side} than that of {rival} by {size}.")
    return gains


def _trust(summary: Facts) -> str:
    text = "Traffic differs from day to day, so each design is judged over many simulated runs. "
    if summary["error_bound"]:
        text += (
            f"The acceptable share is between {percent(summary['inner_share'])} and "
            f"{percent(summary['outer_share'])}: the designs in between are too close to call."
        )
    else:
        text += "Next to no design is too close to call."
    if (check := summary["verification"]) is None:
        return f"{text} The answer has not been checked with new runs."
    outcome = "passed" if check["passed"] else "failed"
    text += f" The answer {outcome} a check with {check['runs']:,} new runs"
    if check["best"] and summary["recommended"] is not None:
        confirmed = check["best"]["verdict"] == "confirmed"
        text += f", which {'confirmed' if confirmed else 'were too few to confirm'} the design"
    return text + "."
