"""The NumPy baseline that speed is quoted against: the urban network in plain NumPy and SciPy.

It has one Python loop over ticks, whole-network [route, run] arrays and four sparse products in
a tick. It takes the network's shape from the scenario and has its own physics, so it also serves
as an independent check of the engines.
"""

import numpy as np
from scipy import sparse, special

import trafficnet as tn


class Baseline:
    def __init__(self, urban: tn.Scenario) -> None:
        self.ticks = urban.ticks
        routes = [(cell, route) for cell in urban.cells for route in cell.routes]
        self.index = {route[:3]: row for row, (_, route) in enumerate(routes)}
        n, links = len(routes), sorted({(r.cell, r.downstream) for _, r in routes})
        self.leaves_by = np.array([links.index((r.cell, r.downstream)) for _, r in routes])
        self.enters_by = np.array([links.index((r.upstream, r.cell)) for _, r in routes])
        self.length = np.array([[cell.length] for cell, _ in routes])
        self.initial = np.array([[cell.initial] for cell, _ in routes])
        self.room = np.array([[cell.max_density] for cell, _ in routes])
        self.lights = np.zeros(n, dtype=int)  # 0 for no signal, else a row of `light` below
        crowding, damping = np.zeros((2, n, n))
        for row, (cell, (u, v, w, _)) in enumerate(routes):
            own = {other[:3]: self.index[other[:3]] for other in cell.routes}
            if cell.kind == "highway":
                self.room[row] /= 2
                crowding[row, row] = 1
            elif cell.kind == "unsignalised_intersection":
                crowding[row, list(own.values())] = 1
                damping[row, list(own.values())] = cell.damping
            else:
                self.room[row] /= 4
                crowding[row, [k for way, k in own.items() if way[0] == u]] = 1
                arm = cell.arms.index(u)
                self.lights[row] = 1 + 2 * (v == "16") + arm % 2
                if w == cell.arms[arm - 1]:
                    damping[row, [own[cell.arms[arm - 2], v, x] for x in (u, w)]] = cell.damping
        joined = self.enters_by[:, None] == self.leaves_by
        self.turning = sparse.csr_array(joined / np.bincount(self.enters_by)[self.enters_by, None])
        self.crowding, self.damping = sparse.csr_array(crowding), sparse.csr_array(damping)
        widest = np.bincount(self.enters_by).max()
        self.receivers = np.array(
            [np.resize(np.flatnonzero(self.enters_by == k), widest) for k in range(len(links))]
        ).T

    def noise(self, runs: int, seed: int, sigma: float = 0.01, r: float = 2.5) -> np.ndarray:
        """The two coupled random walks, as [tick, source, run]."""
        u, w = np.random.default_rng(seed).random((2, self.ticks, runs))
        v = -np.log1p(w * np.expm1(-r) / (w + (1 - w) * np.exp(-r * u))) / r
        return np.cumsum(sigma * special.ndtri(np.stack([u, v], axis=1)), axis=0)

    def flow(self, noise: np.ndarray, green: int = 20, shift: int = 10) -> np.ndarray:
        """Each run's mean flow."""
        density = np.repeat(self.initial, noise.shape[2], axis=1)
        sources = [self.index["6", "7", "11"], self.index["24", "23", "19"]]
        total = np.zeros(noise.shape[2])
        for tick, attempt in enumerate(noise):
            light = [1.0]
            for clock in (tick, tick + shift):
                ramp = min(max((clock % green - 1) * 2.88 * 1.5 / (50 / 3.6), 0), 1)
                light += [0, ramp] if clock // green % 2 else [ramp, 0]
            speed = np.array(light)[self.lights, None]
            sending = np.minimum(5, speed * density * np.exp(-(self.damping @ density)))
            receiving = np.maximum(self.room - self.crowding @ density, 0)
            with np.errstate(all="ignore"):
                share = np.fmin(receiving / (self.turning @ sending), 1)
            outflow = share[self.receivers].min(axis=0)[self.leaves_by] * sending
            density += (self.turning @ outflow - outflow) / self.length
            held = density[sources]
            density[sources] = np.clip(held + attempt / 3, 0, np.maximum(held, 30))
            total += outflow.sum(axis=0)
        return total / len(noise)
