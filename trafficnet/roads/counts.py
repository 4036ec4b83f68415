"""Demand from what is known at the junctions: counted turns, or the shares in which they divide."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import spsolve

from trafficnet.errors import InputError
from trafficnet.roads.network import Demand, Roads, Turn


def demand_from_counts(
    roads: Roads, times: Sequence[float], counts: Mapping[Turn, Sequence[float]]
) -> Demand:
    """Make demand of the vehicles per hour counted on some turns, in each interval of `times`.

    Counted traffic follows a road for as long as it has only one way to go. Where the counts at
    the two ends of a link differ, the difference enters or leaves on that link.
    """
    flows = {turn: np.array(rates, dtype=float) for turn, rates in counts.items()}
    nothing = np.zeros(len(times) - 1)
    arrive: dict[str, np.ndarray] = defaultdict(lambda: nothing)
    leave: dict[str, np.ndarray] = defaultdict(lambda: nothing)
    for turn, rates in flows.items():
        if turn not in roads.movement or rates.shape != nothing.shape:
            raise InputError(
                f"{roads.name}: the count from {turn[0]!r} to {turn[1]!r} must be on a movement "
                f"of the network, with a rate for each of the {len(nothing)} intervals"
            )
        leave[turn[0]], arrive[turn[1]] = leave[turn[0]] + rates, arrive[turn[1]] + rates

    counted = set(leave)
    for link, rates in list(arrive.items()):
        passed = set(counted)
        while link not in passed and len(ways := _onward(roads, link)) == 1:
            passed.add(link)
            (turn,) = ways
            flows[turn] = flows.get(turn, nothing) + rates
            leave[link], link = leave[link] + rates, turn[1]
            arrive[link] = arrive[link] + rates

    surplus = {link: leave[link] - arrive[link] for link in [*arrive, *leave]}
    entries = {link: np.maximum(more, 0) for link, more in surplus.items() if more.max() > 1e-9}
    exits = {link: np.maximum(-more, 0) for link, more in surplus.items() if more.min() < -1e-9}
    return Demand(tuple(times), entries, flows, exits)


def demand_from_shares(
    roads: Roads,
    times: Sequence[float],
    entries: Mapping[str, Sequence[float]],
    shares: Mapping[Turn, Sequence[float]],
) -> Demand:
    """Follow `entries`, in vehicles per hour, as they divide in proportion to `shares`.

    From a link without shares, traffic takes every way on equally, and leaves where there is none.
    """
    index = {link.id: number for number, link in enumerate(roads.links)}
    size, turns = len(index), list(roads.movement)
    tails, heads = (np.array([index[turn[end]] for turn in turns], dtype=int) for end in (0, 1))
    onward = {turn for link in index for turn in _onward(roads, link)}
    even = np.array([turn in onward for turn in turns], dtype=float)
    flows, exits = np.zeros((len(turns), len(times) - 1)), np.zeros((size, len(times) - 1))
    for interval in range(len(times) - 1):
        given = np.array([shares[turn][interval] if turn in shares else 0.0 for turn in turns])
        weight = np.where(np.bincount(tails, given, size)[tails] > 0, given, even)
        total = np.bincount(tails, weight, size)
        weight = weight / np.where(total > 0, total, 1)[tails]
        entering = np.array([entries[link][interval] if link in entries else 0.0 for link in index])
        passing = sparse.csr_array((weight, (heads, tails)), shape=(size, size))
        passing.eliminate_zeros()
        reached = _reached(passing.T, entering > 0)
        for link in np.flatnonzero(reached & ~_reached(passing, total == 0)):
            raise InputError(
                f"{roads.name}: by these turning shares, traffic on link {roads.links[link].id!r} "
                "never leaves the network; give a share to a way out"
            )
        balance = sparse.eye_array(size) - passing @ sparse.diags_array(reached.astype(float))
        volume = np.maximum(spsolve(balance.tocsc(), entering), 0) * reached
        flows[:, interval], exits[:, interval] = weight * volume[tails], volume * (total == 0)
    return Demand(
        tuple(times),
        entries,
        {turn: rates for turn, rates in zip(turns, flows, strict=True) if rates.any()},
        {link: rates for link, rates in zip(index, exits, strict=True) if rates.any()},
    )


def _onward(roads: Roads, link: str) -> list[Turn]:
    """The movements from a link that do not turn back."""
    start = roads.link[link].start
    return [turn for turn in roads.turns.get(link, ()) if roads.link[turn[1]].end != start]


def _reached(graph: sparse.sparray, starts: np.ndarray) -> np.ndarray:
    """Mark what can be reached in `graph` from the marked `starts`."""
    size = len(starts)
    rows = sparse.vstack([graph, sparse.csr_array(starts[None].astype(float))])
    rooted = sparse.hstack([rows, sparse.csr_array((size + 1, 1))]).tocsr()
    return np.isin(np.arange(size), breadth_first_order(rooted, size, return_predecessors=False))
