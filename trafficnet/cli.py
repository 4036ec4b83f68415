"""The command line: its commands and flags. It loads no numerical library before it must."""

import argparse
import gc
import os
import shlex
import sys
from collections.abc import Sequence
from typing import Any

from trafficnet.errors import InputError, SimulationError, unknown


class _Once(argparse.Action):
    def __call__(self, parser: Any, args: Any, value: Any, flag: Any = "") -> None:
        if getattr(args, self.dest) is not None or "," in str(value):
            parser.error(
                f"{flag} takes one value; for several criteria, write an [[acceptable]] table for "
                "each in a scenario file, which `trafficnet init` starts"
            )
        setattr(args, self.dest, value)


_FLAGS: dict[str, dict[str, Any]] = {
    "--set": {"metavar": "NAME=VALUE", "action": "append", "help": "fix a design parameter"},
    "--rule": {"help": "the interaction rule, such as demand_proportional or cooperative"},
    "--signals": {"choices": ["fixed", "actuated", "max_pressure"], "help": "the signals' control"},
    "--ticks": {"type": int, "help": "the length of a run"},
    "--length-unit": {"metavar": "UNIT", "help": "of a network file: m, km, ft or mi"},
    "--time-unit": {"metavar": "UNIT", "help": "of a network file: s, min or h"},
    "--measure": {"action": _Once, "help": "what to judge; by default, what the scenario says"},
    "--level": {"action": _Once, "type": float, "help": "the value that the measure must reach"},
    "--vary": {"metavar": "A,B", "help": "the parameters to vary"},
    "--strategy": {"choices": ["adaptive", "published"], "help": "the learner (adaptive)"},
    "--method": {"choices": ["morris", "sobol"], "help": "the screening (morris)"},
    "--budget": {"type": int, "metavar": "RUNS", "help": "by default it follows from the size"},
    "--error": {"type": float, "metavar": "SHARE", "help": "stop once the error bound is this low"},
    "--start": {"metavar": "FOLDER", "help": "go on from these results, to a larger budget"},
    "--runs": {"type": int, "help": "how many (100, or 1 with --trace)"},
    "--trace": {"action": "store_true", "help": "keep each route's density and outflow"},
    "--trace-places": {"metavar": "A,B", "help": "keep them for these links or cells only"},
    "--trace-every": {"type": int, "metavar": "TICKS", "help": "keep their means over so long"},
    "--to": {"choices": ["sumo"], "required": True, "help": "the format"},
    "--seed": {"type": int, "help": "of the random numbers (0)"},
    "--engine": {"choices": ["auto", "simpy", "compiled"], "help": "(auto)"},
    "--workers": {"type": int, "metavar": "N", "help": "how many cores to use (all)"},
    "--scheduler": {"metavar": "ADDRESS", "help": "run on this Dask cluster"},
    "--out": {"metavar": "PATH", "help": "where to write"},
    "--overwrite": {"action": "store_true", "help": "replace what is there"},
    "--json": {"action": "store_true", "help": "print the result as JSON"},
}
_UNITS = "--length-unit --time-unit"
_MODEL = f"--set --rule --signals --ticks {_UNITS}"
_JOB = f"{_MODEL} --seed --engine --workers --scheduler --out --overwrite --json"
_LEARN = "--measure --level --vary --strategy --budget --error"

_COMMANDS = {
    "study": ("the main job: screen, learn, verify and report", f"{_LEARN} --method {_JOB}"),
    "simulate": ("run one design", f"--runs --trace --trace-places --trace-every --measure {_JOB}"),
    "screen": ("find the parameters that matter", f"--method --measure --vary --budget {_JOB}"),
    "learn": ("learn the set of acceptable designs", f"{_LEARN} --start {_JOB}"),
    "check": ("say what was read, what was assumed and what is wrong", f"{_MODEL} --json"),
    "init": ("write a scenario file to edit", f"{_UNITS} --out --overwrite --json"),
    "export": ("write the signal plans of one design", f"--to {_MODEL} --out --overwrite --json"),
    "report": ("write the report of a result folder again", "--out --overwrite --json"),
}
_SCENARIO = (
    "urban, highway or freeway; a scenario file (.toml); or a road network: a .sumocfg, a GMNS or "
    "TNTP folder, a .graphml or .osm file"
)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any) -> None:
        from importlib.metadata import version

        print("trafficnet", version("trafficnet"))
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="trafficnet",
        description="Which designs of a road network perform well enough when traffic is random?",
        epilog="Start with: trafficnet study urban",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (purpose, flags) in _COMMANDS.items():
        # No abbreviations: a later flag could make one ambiguous.
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if name == "report":
            command.add_argument("folder", metavar="FOLDER", help="the results of a study")
        else:
            command.add_argument("scenario", metavar="SCENARIO", help=_SCENARIO)
        for flag in flags.split():
            command.add_argument(flag, **_FLAGS[flag])
    return parser


def main(argv: Sequence[str] | None = None, *, own_process: bool = False) -> int:
    """Exit 0 when done, 2 on bad input, and 1 when a simulation or the machine fails."""
    argv = list(sys.argv[1:] if argv is None else argv)
    parser = _parser()
    args, strays = parser.parse_known_args(argv)
    for stray in strays[:1]:
        flags = _COMMANDS[args.command][1].split()
        parser.error(unknown("argument", stray.partition("=")[0], flags))
    if own_process and getattr(args, "scheduler", None) is None:
        _hide_dask()
    args.typed = shlex.join(["trafficnet", *argv])
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")
    again = "what was finished is kept, and the same command goes on from there"
    try:
        from trafficnet import commands

        getattr(commands, args.command)(args)
        sys.stdout.flush()
    except InputError as error:
        return _fail(error, 2)
    except SimulationError as error:
        return _fail(error, 1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (OSError, MemoryError) as error:
        return _fail(f"{str(error) or 'out of memory'}; {again}", 1)
    except KeyboardInterrupt:
        return _fail(f"interrupted; {again}", 130)
    return 0


def run() -> int:
    """`main` in a process of its own, which may do without two things that slow its start."""
    gc.set_threshold(100_000)
    code = main(own_process=True)
    gc.freeze()  # The last collection, at exit, would take longer than a short job.
    return code


def _hide_dask() -> None:
    """Up to 2026.9, xarray imports an installed Dask. Later versions break if it is hidden."""
    from importlib.metadata import version

    if tuple(map(int, version("xarray").split(".")[:2])) <= (2026, 9):
        sys.modules["dask"] = None  # type: ignore[assignment]


def _fail(message: object, code: int) -> int:
    print(f"trafficnet: {message}", file=sys.stderr)
    return code
