"""The two ways in which a job stops, and the wording that their messages share."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the place, the cause and, where there is one, the remedy."""


class SimulationError(RuntimeError):
    """A simulator or a part of a model gave an impossible value. The message names it."""


def unknown(what: str, name: object, known: Iterable[object]) -> str:
    """Say that `name` is not among `known`, and offer the nearest name or the first few."""
    names = [str(each) for each in known]
    if close := get_close_matches(str(name), names, n=1):
        hint = f"did you mean {close[0]!r}?"
    elif names:
        hint = "choose from " + ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
    else:
        hint = "there is none to choose from"
    return f"unknown {what} {name!r}; {hint}"
