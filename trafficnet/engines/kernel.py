"""The compiled loop over ticks. It is the same for all scenarios, which it reads as tables.

Registers 0 to n − 1 hold the densities of the n routes, and the next n their outflows.
"""

from pathlib import Path
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np
from numba import njit

from trafficnet.engines import functions, lanes, streams, tape
from trafficnet.engines.functions import exp, log, ndtri, poisson
from trafficnet.engines.lanes import (
    absolute,
    ceil,
    floor,
    load,
    maximum,
    minimum,
    multiply_add,
    sqrt,
    store,
    uniform,
    where,
)
from trafficnet.engines.tape import Op
from trafficnet.model import simplex

# Without Numba's runtime a function cannot allocate, and spends no time on counting references.
_inline = njit(error_model="numpy", _nrt=False, forceinline=True)
_allocating = njit(error_model="numpy", _nrt=True)
_most_flow = _allocating(simplex.most_flow)

SLOW, START, BEFORE, AFTER, FINISH = range(5)  # the sections of the instructions

# A draining cell would reach subnormal numbers, on which many processors are very slow. Adding
# and subtracting this rounds them to 0, and changes no density above 1e-84.
_FLUSH = 1e-100


class Tables(NamedTuple):
    """A scenario as the kernel reads it. The entries are registers unless they say otherwise.

    The tables hold the `demand_proportional` links whose senders share their fractions. A sender
    is (density, max_flow, speed). A bound (x, slope, start, most) limits the link's total flow to
    start + slope · x, kept between 0 and most.
    """

    code: np.ndarray  # instructions, for all that is not a plain offer or link
    lists: np.ndarray  # operands of the instructions that take many
    sections: np.ndarray  # where each section of the code starts
    changes: np.ndarray  # the ticks at which a schedule steps, and then one past the end
    chains: np.ndarray  # the sender and the bound of a link that has one of each
    links: np.ndarray  # of the others: how many senders and bounds, and the total flow
    senders: np.ndarray  # of these links, in turn
    bounds: np.ndarray  # likewise
    routes: np.ndarray  # the flow of which each route gets a fraction, that fraction, 1 / length
    clocks: np.ndarray  # the tick, and the same for the slow section


@_allocating
def _linear_program(cells: Any, operands: Any, target: Any) -> None:
    which, senders = int(cells[operands[0], 0]), int(cells[operands[1], 0])
    receivers = (len(operands) - 2 - senders) // (senders + 1)
    numbers = np.empty(len(operands) - 2)
    for lane in range(cells.shape[1]):
        for k in range(len(numbers)):
            numbers[k] = cells[operands[2 + k], lane]
        turning = numbers[senders + receivers :].reshape(senders, receivers)
        flows = _most_flow(numbers[:senders], numbers[senders : senders + receivers], turning)
        cells[target, lane] = flows[which]


@_inline
def _execute(memory: Any, cells: Any, tables: Any, section: int, tick: int) -> None:
    code, lists = tables.code, tables.lists
    for i in range(np.uint64(tables.sections[section]), np.uint64(tables.sections[section + 1])):
        op, target, a, b, c = code[i, 0], code[i, 1], code[i, 2], code[i, 3], code[i, 4]
        if op == Op.ADD:
            store(memory, target, load(memory, a) + load(memory, b))
        elif op == Op.SUBTRACT:
            store(memory, target, load(memory, a) - load(memory, b))
        elif op == Op.MULTIPLY:
            store(memory, target, load(memory, a) * load(memory, b))
        elif op == Op.DIVIDE:
            store(memory, target, load(memory, a) / load(memory, b))
        elif op == Op.MINIMUM:
            store(memory, target, minimum(load(memory, a), load(memory, b)))
        elif op == Op.MAXIMUM:
            store(memory, target, maximum(load(memory, a), load(memory, b)))
        elif op == Op.CLIP:
            low = maximum(load(memory, a), load(memory, b))
            store(memory, target, minimum(low, load(memory, c)))
        elif op == Op.COPY:
            store(memory, target, load(memory, a))
        elif op == Op.LESS:
            store(memory, target, load(memory, a) < load(memory, b))
        elif op == Op.AT_MOST:
            store(memory, target, load(memory, a) <= load(memory, b))
        elif op == Op.EQUAL:
            store(memory, target, load(memory, a) == load(memory, b))
        elif op == Op.WHERE:
            store(memory, target, where(load(memory, a), load(memory, b), load(memory, c)))
        elif op == Op.ABSOLUTE:
            store(memory, target, absolute(load(memory, a)))
        elif op == Op.FLOOR:
            store(memory, target, floor(load(memory, a)))
        elif op == Op.CEIL:
            store(memory, target, ceil(load(memory, a)))
        elif op == Op.SQRT:
            store(memory, target, sqrt(load(memory, a)))
        elif op == Op.EXP:
            store(memory, target, exp(load(memory, a)))
        elif op == Op.LOG:
            store(memory, target, log(load(memory, a)))
        elif op == Op.NDTRI:
            store(memory, target, ndtri(load(memory, a)))
        elif op == Op.POISSON:
            store(memory, target, poisson(load(memory, a), load(memory, b), load(memory, c)))
        elif op == Op.DRAW:
            store(memory, target, uniform(load(memory, a), load(memory, b), tick + 1))
        elif op == Op.DRAW_ONCE:
            store(memory, target, uniform(load(memory, a), load(memory, b), streams.ONCE + 1))
        elif op == Op.SUM:
            total = load(memory, lists[a])
            for k in range(a + np.uint32(1), b):
                total = total + load(memory, lists[k])
            store(memory, target, total)
        elif op == Op.DOT:
            total = load(memory, lists[a]) * load(memory, lists[a + 1])
            for j in range(np.intp(a + 2), np.intp(b), 2):
                total = multiply_add(load(memory, lists[j]), load(memory, lists[j + 1]), total)
            store(memory, target, total)
        elif op == Op.STEP:
            step = np.intp(b) - 2
            while cells[lists[step], 0] > tick:
                step -= 2
            store(memory, target, load(memory, lists[step + 1]))
        else:
            _linear_program(cells, lists[a:b], target)


@_inline
def _set(memory: Any, register: Any, number: float) -> None:
    store(memory, register, where(load(memory, register), number, number))


@_inline
def _sending(memory: Any, table: Any, i: Any) -> Any:
    free = load(memory, table[i, 2]) * load(memory, table[i, 0])
    return minimum(free, load(memory, table[i, 1]))


@_inline
def _bound(memory: Any, table: Any, i: Any, at: int) -> Any:
    x, slope = load(memory, table[i, at]), load(memory, table[i, at + 1])
    free = multiply_add(slope, x, load(memory, table[i, at + 2]))
    return minimum(maximum(free, 0.0), load(memory, table[i, at + 3]))


@_inline
def _move(memory: Any, tables: Any) -> None:
    """Settle the links in the tables, and update all densities."""
    chains, links, routes = tables.chains, tables.links, tables.routes
    senders, bounds = tables.senders, tables.bounds
    n, one = np.uint64(len(routes)), np.uint64(1)
    for i in range(np.uint64(len(chains))):
        flow = minimum(_sending(memory, chains, i), _bound(memory, chains, i, 3))
        store(memory, n + chains[i, 0], flow)

    x0 = w0 = np.uint64(0)
    for i in range(np.uint64(len(links))):
        x1, w1 = x0 + links[i, 0], w0 + links[i, 1]
        wanted = first = _sending(memory, senders, x0)
        for x in range(x0 + one, x1):
            offer = _sending(memory, senders, x)
            store(memory, n + senders[x, 0], offer)
            wanted = wanted + offer
        flow = wanted
        for w in range(w0, w1):
            flow = minimum(flow, _bound(memory, bounds, w, 0))
        store(memory, links[i, 2], flow)
        if x1 > x0 + one:
            share = minimum(1.0, flow / wanted)  # It passes over 0 / 0.
            store(memory, n + senders[x0, 0], share * first)
            for x in range(x0 + one, x1):
                store(memory, n + senders[x, 0], share * load(memory, n + senders[x, 0]))
        x0, w0 = x1, w1

    for i in range(n):
        change = load(memory, routes[i, 0]) * load(memory, routes[i, 1]) - load(memory, n + i)
        density = load(memory, i) + change * load(memory, routes[i, 2])
        store(memory, i, (density + _FLUSH) - _FLUSH)


@_inline
def _record(cells: Any, rows: Any, routes: int, trace: Any, record: int, span: int) -> None:
    for lane in range(trace.shape[1] if len(rows) else 0):
        for k in range(len(rows)):
            trace[0, lane, record, k] += cells[rows[k], lane] / span
            trace[1, lane, record, k] += cells[routes + rows[k], lane] / span


def _compile(sources: int) -> Any:
    # Numba keeps compiled code until this file changes, or what the function closes over.
    @njit(error_model="numpy", nogil=True, cache=True, _nrt=False)
    def run(memory: Any, cells: Any, tables: Any, ticks: Any, rows: Any, trace: Any) -> int:
        """Simulate the runs in `memory`, of which `cells` is the view [register, lane].

        The routes in `rows` are added into `trace`, at the `ticks` that end with the last.
        """
        routes, change, record = len(tables.routes), 0, 0
        # One loop over the sections, so that the interpreter is inlined just once.
        tick, section = 0, SLOW
        while True:
            _set(memory, tables.clocks[0], tick)
            if section == SLOW:
                _set(memory, tables.clocks[1], tick)
                change += 1
            _execute(memory, cells, tables, section, tick)
            if section == BEFORE:
                _move(memory, tables)
            elif section == FINISH:
                return sources
            elif section != SLOW:
                tick += section == AFTER
                span = ticks[record] - ticks[record - 1] if tick else 1
                _record(cells, rows, routes, trace, record, span)
                record += tick == ticks[record]

            if section == AFTER:
                due = SLOW if tick == tables.changes[change] else BEFORE
                section = FINISH if tick == ticks[-1] else due
            else:
                section = BEFORE if section == SLOW and tick else section + 1

    return run


_INLINED = (functions, lanes, simplex, streams, tape)
run = _compile(crc32(b"".join(Path(str(each.__file__)).read_bytes() for each in _INLINED)))
