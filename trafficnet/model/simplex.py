"""The linear program of cooperative driving on one link, in code that Numba can also compile."""

import numpy as np

TOLERANCE = 1e-12


def most_flow(sending: np.ndarray, receiving: np.ndarray, turning: np.ndarray) -> np.ndarray:
    """Maximise Σq under 0 ≤ q ≤ `sending` and q · `turning` ≤ `receiving`; ties favour q[0].

    This is the simplex method with Bland's rule, from q = 0. Its objectives are Σq, q[0], q[1]
    and so on, and a later one counts only where the earlier ones are indifferent.
    """
    senders, receivers = turning.shape
    rows = senders + receivers
    last = senders + rows
    table = np.zeros((rows + 1 + senders, last + 1))
    for x in range(senders):
        table[x, x] = table[rows, x] = table[rows + 1 + x, x] = 1.0
        table[x, last] = sending[x]
        for w in range(receivers):
            table[senders + w, x] = turning[x, w]
    for w in range(receivers):
        table[senders + w, last] = min(receiving[w], sending.sum())
    for row in range(rows):
        table[row, senders + row] = 1.0
    basis = np.arange(senders, last)

    while True:
        entering = -1
        for column in range(last - 1, -1, -1):
            for objective in range(rows, len(table)):
                if abs(table[objective, column]) > TOLERANCE:
                    if table[objective, column] > 0:
                        entering = column
                    break
        leaving, least = -1, np.inf
        for row in range(rows if entering >= 0 else 0):
            if table[row, entering] > TOLERANCE:
                step = table[row, last] / table[row, entering]
                if step < least or (step == least and basis[row] < basis[leaving]):
                    leaving, least = row, step
        if leaving < 0:
            break
        pivot = table[leaving, entering]
        for column in range(last + 1):
            table[leaving, column] /= pivot
        for row in range(len(table)):
            factor = table[row, entering]
            if row != leaving and factor != 0:
                for column in range(last + 1):
                    table[row, column] -= factor * table[leaving, column]
        basis[leaving] = entering

    flow = np.zeros(senders)
    for row in range(rows):
        if basis[row] < senders:
            flow[basis[row]] = min(max(table[row, last], 0.0), sending[basis[row]])
    return flow
