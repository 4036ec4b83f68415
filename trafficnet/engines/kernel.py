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

_jit = njit(error_model="numpy")
_inline = njit(error_model="numpy", forceinline=True)
_most_flow = _jit(simplex.most_flow)

SLOW, START, BEFORE, AFTER, FINISH = range(5)  # the sections of the instructions

# A draining cell would reach subnormal numbers, on which many processors are very slow. Adding
# and subtracting this rounds them to 0, and changes no density above 1e-84.
_FLUSH = 1e-100


class Tables(NamedTuple):
    """A scenario as the kernel reads it. The entries are registers unless they say otherwise.

    A sender is (density, max_flow, speed). A receiver is (max_inflow, wave_speed, room, weight,
    crowding), where the last two multiply to W ρ.
    """

    code: np.ndarray  # instructions, for all that is not a plain offer or link
    lists: np.ndarray  # operands of the instructions that take many
    sections: np.ndarray  # where each section of the code starts
    changes: np.ndarray  # the ticks at which a schedule steps, and then one past the end
    chains: np.ndarray  # a sender and its only receiver
    links: np.ndarray  # how many senders and receivers a `demand_proportional` link has
    senders: np.ndarray  # of these links, in turn
    receivers: np.ndarray  # likewise, each with its inflow
    fractions: np.ndarray  # likewise, by receiver and then sender
    routes: np.ndarray  # inflow, 1 / length
    clocks: np.ndarray  # the tick, and the same for the slow section


@_jit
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


@_jit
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
            store(memory, target, poisson(load(memory, a), load(memory, b)))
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
            j = np.intp(b) - 2
            while cells[lists[j], 0] > tick:
                j -= 2
            store(memory, target, load(memory, lists[j + 1]))
        else:
            _linear_program(cells, lists[a:b], target)


@_inline
def _sending(memory: Any, table: Any, i: Any) -> Any:
    free = load(memory, table[i, 2]) * load(memory, table[i, 0])
    return minimum(free, load(memory, table[i, 1]))


@_inline
def _receiving(memory: Any, table: Any, i: Any, at: int) -> Any:
    crowded = load(memory, table[i, at + 3]) * load(memory, table[i, at + 4])
    free = load(memory, table[i, at + 1]) * (load(memory, table[i, at + 2]) - crowded)
    return minimum(maximum(free, 0.0), load(memory, table[i, at]))


@_jit
def _move(memory: Any, tables: Any) -> None:
    """Settle the `demand_proportional` links, and update all densities."""
    chains, links, routes = tables.chains, tables.links, tables.routes
    senders, receivers, fractions = tables.senders, tables.receivers, tables.fractions
    n = np.uint64(len(routes))
    for i in range(np.uint64(len(chains))):
        flow = minimum(_sending(memory, chains, i), _receiving(memory, chains, i, 3))
        store(memory, n + chains[i, 0], flow)

    x0 = w0 = f = np.uint64(0)
    one = np.uint64(1)
    for i in range(np.uint64(len(links))):
        x1, w1 = x0 + links[i, 0], w0 + links[i, 1]
        first = _sending(memory, senders, x0)
        for x in range(x0 + one, x1):
            store(memory, n + senders[x, 0], _sending(memory, senders, x))
        share = where(first, 1.0, 1.0)
        for w in range(w0, w1):
            wanted = load(memory, fractions[f]) * first
            f += one
            for x in range(x0 + one, x1):
                wanted = wanted + load(memory, fractions[f]) * load(memory, n + senders[x, 0])
                f += one
            store(memory, receivers[w, 5], wanted)
            share = minimum(share, _receiving(memory, receivers, w, 0) / wanted)  # skips 0 / 0
        store(memory, n + senders[x0, 0], share * first)
        for x in range(x0 + one, x1):
            store(memory, n + senders[x, 0], share * load(memory, n + senders[x, 0]))
        for w in range(w0, w1):
            store(memory, receivers[w, 5], share * load(memory, receivers[w, 5]))
        x0, w0 = x1, w1

    for i in range(n):
        change = (load(memory, routes[i, 0]) - load(memory, n + i)) * load(memory, routes[i, 1])
        store(memory, i, (load(memory, i) + change + _FLUSH) - _FLUSH)


@_jit
def _record(cells: Any, rows: Any, routes: int, trace: Any, record: int, span: int) -> None:
    for lane in range(trace.shape[1]):
        for k in range(len(rows)):
            trace[0, lane, record, k] += cells[rows[k], lane] / span
            trace[1, lane, record, k] += cells[routes + rows[k], lane] / span


def _compile(sources: int) -> Any:
    # Numba keeps compiled code until this file changes, or what the function closes over.
    @njit(error_model="numpy", nogil=True, cache=True)
    def run(memory: Any, cells: Any, tables: Any, ticks: Any, rows: Any, trace: Any) -> int:
        """Simulate the runs in `memory`, of which `cells` is the view [register, lane].

        The routes in `rows` are added into `trace`, at the `ticks` that end with the last.
        """
        routes, change, record = len(tables.routes), 0, 1
        for tick in range(ticks[-1]):
            cells[tables.clocks[0]] = tick
            if tick == tables.changes[change]:
                cells[tables.clocks[1]] = tick
                _execute(memory, cells, tables, np.intp(SLOW), tick)
                change += 1
            if tick == 0:
                _execute(memory, cells, tables, np.intp(START), tick)
                _record(cells, rows, routes, trace, tick, tick + 1)
            _execute(memory, cells, tables, np.intp(BEFORE), tick)
            _move(memory, tables)
            _execute(memory, cells, tables, np.intp(AFTER), tick)
            if len(rows):
                _record(cells, rows, routes, trace, record, ticks[record] - ticks[record - 1])
                record += tick + 1 == ticks[record]
        cells[tables.clocks[0]] = ticks[-1]
        _execute(memory, cells, tables, np.intp(FINISH), ticks[-1])
        return sources

    return run


_INLINED = (functions, lanes, simplex, streams, tape)
run = _compile(crc32(b"".join(Path(str(each.__file__)).read_bytes() for each in _INLINED)))
