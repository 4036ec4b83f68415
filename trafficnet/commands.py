"""What each command does: it calls the public API, and prints the result."""

import json
import re
import sys
from argparse import Namespace
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import trafficnet as tn
from trafficnet.errors import InputError, unknown


def study(args: Namespace) -> None:
    scenario, fixed = _scenario(args)
    with _job(args, scenario) as options:
        question = _question(args, fixed, "level strategy method error")
        result = tn.study(scenario, args.measure, command=args.typed, **question, **options)
    report = options["out"] / "report.html"
    _show(args, scenario, result, result.summary() | {"report": str(report)}, f"Report: {report}")


def learn(args: Namespace) -> None:
    scenario, fixed = _scenario(args)
    question = _question(args, fixed, "level strategy error")
    if args.start:
        question["start"] = tn.open_results(Path(args.start) / "acceptance.nc")
    with _job(args, scenario) as options:
        result = tn.learn(scenario, args.measure, **question, **options)
    _show(args, scenario, result, result.summary())


def screen(args: Namespace) -> None:
    scenario, fixed = _scenario(args)
    with _job(args, scenario) as options:
        result = tn.screen(scenario, args.measure, **_question(args, fixed, "method"), **options)
    _show(args, scenario, result, result.summary())


def simulate(args: Namespace) -> None:
    scenario, _ = _scenario(args)
    names = [measure.name for measure in scenario.measures]
    if args.measure not in (None, *names):
        raise InputError(unknown("measure", args.measure, names))
    trace = args.trace
    if args.trace_places or args.trace_every is not None:
        every = 1 if args.trace_every is None else args.trace_every
        trace = tn.Trace(_names(args.trace_places), every)
    runs = (1 if trace else 100) if args.runs is None else args.runs
    with _job(args, scenario) as options:
        result = tn.simulate(scenario, runs=runs, trace=trace, **options)
    measures, lines = {}, [f"{scenario.name}, {runs:,} run{'s' * (runs > 1)}:"]
    for name in [args.measure] if args.measure else names:
        values, unit = result[name].to_numpy(), result[name].attrs["units"]
        mean, std = float(values.mean()), float(values.std(ddof=1)) if runs > 1 else None
        std = std and (std if std > 1e-12 * abs(mean) else 0.0)  # Less than this is rounding.
        error = None if std is None else std / runs**0.5
        measures[name] = {"mean": mean, "std": std, "standard_error": error, "units": unit}
        spread = (
            "" if std is None else f" (standard error {error:.2g}; one run's deviation {std:.3g})"
        )
        lines.append(f"  {name}: {mean:.4g}{'' if unit in ('', '1') else ' ' + unit}{spread}")
    data: dict[str, Any] = {"runs": runs, "measures": measures}
    if "travel_time" in names and scenario.tick_seconds:
        data["gridlock"] = locked = _gridlock(scenario, result, args.seed or 0)
        if locked:
            where = ", ".join(locked["places"][:8]) + ", ..." * (len(locked["places"]) > 8)
            lines.append(f"Gridlock in run {locked['run']}, from {locked['time']:g} s on: {where}")
    _show(args, scenario, "\n".join(lines), data)


def _gridlock(scenario: Any, result: Any, seed: int) -> dict[str, Any] | None:
    """Repeat the run with the longest travel time, and say where and when it locked, if it did."""
    worst = int(result["run"][result["travel_time"].argmax("run")])
    every = max(round(60 / scenario.tick_seconds), scenario.ticks // 100, 1)
    traced = tn.simulate(scenario, runs=[worst], seed=seed, trace=tn.Trace(every=every))
    return next(iter(tn.gridlock(scenario, traced).to_dict("records")), None)


def check(args: Namespace) -> None:
    found = tn.check(_scenario(args)[0])
    print(json.dumps(found.summary(), indent=2) if args.json else found)


def init(args: Namespace) -> None:
    from trafficnet.formats.results import write_atomically
    from trafficnet.formats.starter import starter

    units = _given(args, "length_unit time_unit")
    scenario = tn.load(args.scenario, **units)
    path = _new_file(args, Path(f"{_stem(scenario)}.toml"))
    if path.suffix.lower() != ".toml":
        raise InputError(f"--out {path}: the name of a scenario file ends in .toml")
    text = starter(args.scenario, scenario, path.parent, units)
    write_atomically(path, lambda draft: draft.write_text(text, encoding="utf-8"))
    print(json.dumps({"file": str(path)}) if args.json else f"Scenario file: {path}")


def export(args: Namespace) -> None:
    scenario, _ = _scenario(args)
    path = _new_file(args, Path(f"{_stem(scenario)}.add.xml"))
    tn.export(scenario, None, path, overwrite=True)
    hint = f"Signal plans: {path}\nName it last among SUMO's additional files (-a)."
    print(json.dumps({"file": str(path)}) if args.json else hint)


def report(args: Namespace) -> None:
    results = tn.open_results(args.folder)
    if not isinstance(results, tn.Study):
        raise InputError(f"{args.folder}: a report needs the folder of a finished `study`")
    own = Path(args.folder) / "report.html"
    path = results.report(own if args.out is None else _new_file(args, own))
    print(json.dumps({"report": str(path)}) if args.json else f"Report: {path}")


def _scenario(args: Namespace) -> tuple[Any, dict[str, float]]:
    """The scenario as the flags change it, and the parameters that they fix."""
    scenario = tn.load(args.scenario, **_given(args, "length_unit time_unit"))
    if changes := _given(args, "rule ticks"):
        scenario = scenario.replace(**changes)
    if args.signals:
        scenario = scenario.with_signals(args.signals)
    fixed: dict[str, float] = {}
    for setting in args.set or ():
        name, _, text = (piece.strip() for piece in setting.partition("="))
        try:
            value = int(text) if re.fullmatch(r"-?\d{1,18}", text) else float(text)
        except ValueError:
            raise InputError(f"--set {setting}: write NAME=NUMBER, such as green=20.5") from None
        if fixed.setdefault(name, value) is not value:
            raise InputError(f"--set {setting}: {name} is set twice")
    try:
        return scenario.fix(**fixed) if fixed else scenario, fixed
    except InputError as error:
        raise InputError(f"--set: {error}") from None


def _question(args: Namespace, fixed: Mapping[str, float], flags: str) -> dict[str, Any]:
    vary = _names(args.vary)
    fixed = {name: value for name, value in fixed.items() if name not in (vary or ())}
    return {"vary": vary, "fixed": fixed, **_given(args, f"budget {flags}")}


def _given(args: Namespace, flags: str) -> dict[str, Any]:
    return {flag: value for flag in flags.split() if (value := getattr(args, flag)) is not None}


def _names(text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",") if name.strip()]


def _stem(scenario: Any) -> str:
    """The scenario's name, made safe for a file's."""
    return re.sub(r"[^\w-]+", "_", scenario.name).strip("_-")[:60] or "scenario"


def _new_file(args: Namespace, default: Path) -> Path:
    path = Path(args.out or default)
    if path.is_dir():
        path = path / default.name
    if path.exists() and not args.overwrite:
        raise InputError(f"{path}: this file exists; choose another with --out, or use --overwrite")
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


@contextmanager
def _job(args: Namespace, scenario: Any) -> Iterator[dict[str, Any]]:
    args.out = Path(args.out or Path("results") / f"{_stem(scenario)}-{args.command}")
    options = {"progress": True, **_given(args, "seed engine workers out overwrite")}
    if args.scheduler is None:
        yield options
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install trafficnet with its `dask` extra"
        ) from None
    try:
        client = Client(args.scheduler, timeout=5)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {args.scheduler}: no scheduler answers ({error})") from None
    with client:
        if not client.nthreads():
            print("Waiting for a worker: start one with `dask worker ADDRESS`.", file=sys.stderr)
        yield options | {"client": client}


def _warnings(scenario: Any) -> list[str]:
    if not (scenario.assumptions or scenario.controllers):
        return []  # It has nothing to warn of, and the check is slow to import.
    found = tn.check(scenario)
    saturated = (
        f"links over capacity under the default design: {len(found.over_capacity):,}; their queues "
        "grow until the run ends, and the measures count only the time until then"
    )
    return found.warnings + [saturated] * bool(found.over_capacity)


def _show(args: Namespace, scenario: Any, text: object, data: dict[str, Any], *more: str) -> None:
    warnings = _warnings(scenario)
    if args.json:
        about = {
            "scenario": scenario.name,
            "assumptions": scenario.assumptions,
            "warnings": warnings,
            "out": str(args.out),
        }
        print(json.dumps(about | data, indent=2))
        return
    print(text, end="\n\n")
    for assumption in scenario.assumptions:
        if assumption.startswith("Made-up"):
            print(assumption)
    for warning in warnings:
        print(f"Warning: {warning}.")
    if count := len(scenario.assumptions):
        print(f"Assumed values: {count}; `trafficnet check` lists them.")
    print(f"Results: {args.out}", *more, sep="\n")
