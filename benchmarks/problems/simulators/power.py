"""The IEEE power systems that PYPOWER ships. In each, x is a factor on each bus's load."""

import highspy
import numpy as np
from scipy import sparse

from benchmarks.harness.trials import Array

# Each generator's quadratic cost is cut into this many straight pieces.
COST_PIECES = 4
# The case rates no line, so each gets this margin over its flow in the cheapest dispatch of the published loads.
LINE_MARGIN, LEAST_LINE_MEGAWATTS = 1.1, 20.0
# Dollars for a megawatt-hour that is not served: the cap on offers in several American markets.
LOST_LOAD_PRICE = 1000.0


class DispatchCost:
    """The least hourly cost of serving the 118-bus system under DC power flow: a linear program, solved by HiGHS."""

    def __init__(self) -> None:
        from pypower.api import case118, ext2int, makeBdc
        from pypower.idx_bus import PD
        from pypower.idx_cost import COST
        from pypower.idx_gen import GEN_BUS, PMAX

        case = ext2int(case118())
        bus, generators = case["bus"], case["gen"]
        injections, flows, _, _ = makeBdc(case["baseMVA"], bus, case["branch"])
        self.loaded = np.flatnonzero(bus[:, PD] > 0).astype(np.int32)
        self.loads = bus[self.loaded, PD]

        # Columns: the generators' pieces, the load shed at each bus, and the angles of all buses but the first.
        width = generators[:, [PMAX]] / COST_PIECES
        quadratic, linear = case["gencost"][:, [COST]], case["gencost"][:, [COST + 1]]
        prices = linear + quadratic * width * (2 * np.arange(COST_PIECES) + 1)
        sources = np.r_[np.repeat(generators[:, GEN_BUS].astype(int), COST_PIECES), self.loaded]
        supply = sparse.eye_array(len(bus), format="csc")[:, sources]
        rows = sparse.block_array([[supply, -injections[:, 1:]], [None, flows[:, 1:]]], format="csr")
        self.shed = (prices.size + np.arange(len(self.loaded))).astype(np.int32)
        free_angles, free_lines = np.full(len(bus) - 1, np.inf), np.full(flows.shape[0], np.inf)
        costs = np.r_[prices.ravel(), np.full(len(self.loaded), LOST_LOAD_PRICE), np.zeros(len(free_angles))]

        self.solver = highspy.Highs()
        self.solver.silent()
        self.solver.setOptionValue("threads", 1)
        upper = np.r_[np.repeat(width, COST_PIECES), self.loads, free_angles]
        self.solver.addVars(len(costs), np.r_[np.zeros(len(sources)), -free_angles], upper)
        self.solver.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        lower, upper = np.r_[bus[:, PD], -free_lines], np.r_[bus[:, PD], free_lines]
        self.solver.addRows(rows.shape[0], lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
        self.solve()
        for row, flow in enumerate(self.solver.getSolution().row_value[len(bus) :], start=len(bus)):
            limit = max(LINE_MARGIN * abs(flow), LEAST_LINE_MEGAWATTS)
            self.solver.changeRowBounds(row, -limit, limit)
        self.solve()
        self.basis = self.solver.getBasis()

    def solve(self) -> float:
        self.solver.run()
        if (status := self.solver.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"HiGHS found no cheapest dispatch: {self.solver.modelStatusToString(status)}")
        return self.solver.getObjectiveValue()

    def __call__(self, x: Array, rng: np.random.Generator) -> float:
        loads = x * self.loads
        for row, load in zip(self.loaded.tolist(), loads.tolist(), strict=True):
            self.solver.changeRowBounds(row, load, load)
        self.solver.changeColsBounds(len(loads), self.shed, np.zeros(len(loads)), loads)
        # Starting from one basis is quick, and no run depends on the last.
        self.solver.clearSolver()
        self.solver.setBasis(self.basis)
        return self.solve()


class DispatchWithDuals(DispatchCost):
    def gradient(self, x: Array) -> Array:
        """A load is both a balance's right-hand side and the most that can be shed there."""
        self(x, np.random.default_rng(0))
        solution = self.solver.getSolution()
        of_shedding = np.minimum(np.array(solution.col_dual)[self.shed], 0.0)
        return (np.array(solution.row_dual)[self.loaded] + of_shedding) * self.loads


class LineLosses:
    """The megawatts lost in the 57-bus system, by PYPOWER's fast-decoupled AC power flow."""

    def __init__(self) -> None:
        from pypower.api import bustypes, case57, ext2int, makeB, makeSbus, makeYbus, ppoption
        from pypower.idx_bus import PD, QD, VA, VM
        from pypower.idx_gen import GEN_BUS, VG

        case = ext2int(case57())
        self.base, bus, generators = case["baseMVA"], case["bus"], case["gen"]
        self.loaded = np.flatnonzero(bus[:, PD] > 0)
        self.loads = (bus[self.loaded, PD] + 1j * bus[self.loaded, QD]) / self.base
        self.injections = makeSbus(self.base, bus, generators)
        self.admittance = makeYbus(self.base, bus, case["branch"])[0]
        self.decoupled = makeB(self.base, bus, case["branch"], 2)
        self.bus_types = bustypes(bus, generators)
        magnitudes = bus[:, VM].copy()
        magnitudes[generators[:, GEN_BUS].astype(int)] = generators[:, VG]
        self.start = magnitudes * np.exp(1j * np.radians(bus[:, VA]))
        self.options = ppoption(VERBOSE=0, PF_MAX_IT_FD=100)

    def __call__(self, x: Array, rng: np.random.Generator) -> float:
        voltages = self.voltages(x)
        return float(self.base * np.vdot(self.admittance @ voltages, voltages).real)

    def voltages(self, x: Array) -> Array:
        from pypower.api import fdpf

        injections = self.injections.copy()
        injections[self.loaded] -= (x - 1) * self.loads
        voltages, converged, _ = fdpf(
            self.admittance, injections, self.start.copy(), *self.decoupled, *self.bus_types, self.options
        )
        if not converged:
            raise RuntimeError("The power flow did not converge.")
        return voltages


class LossLevels(LineLosses):
    """The coarse level stops the iteration at a mismatch of 5 MW."""

    def __call__(self, x: Array, rng: np.random.Generator, fidelity: str = "fine") -> float:
        self.options["PF_TOL"] = 1e-8 if fidelity == "fine" else 0.05
        return super().__call__(x, rng)


class PhaseAngles(LineLosses):
    """In degrees, at every second bus but the reference."""

    def __call__(self, x: Array, rng: np.random.Generator) -> Array:
        return np.angle(self.voltages(x), deg=True)[1::2]
