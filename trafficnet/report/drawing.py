"""What all Matplotlib figures share."""

from typing import Any

from matplotlib.axes import Axes


def axes(ax: Axes | None, size: tuple[float, float] = (6.0, 4.0)) -> Axes:
    """The user's axes, or those of a new figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot  # It picks a backend, which writing a report must not do.

    return pyplot.subplots(figsize=size, layout="compressed")[1]


def literal(text: Any) -> str:
    """Keep Matplotlib from reading a name with dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def label(ax: Axes, x: str, y: str) -> None:
    ax.set(xlabel=literal(x), ylabel=literal(y))
    ax.spines[["top", "right"]].set_visible(False)


def legend_above(ax: Axes, handles: list[Any], columns: int = 3) -> None:
    ax.legend(
        handles,
        [handle.get_label() for handle in handles],
        loc="lower left",
        bbox_to_anchor=(0, 1),
        borderaxespad=0,
        borderpad=0.6,
        ncols=columns,
        frameon=False,
        fontsize="small",
        columnspacing=1.4,
        handlelength=1.4,
    )
