"""A steel frame of three storeys and one bay, solved by Pynite's finite elements. Units are kN and metres."""

import numpy as np

from benchmarks.harness.trials import Array

STOREYS = 3
BOUNDS = [
    *[(0.2, 0.4)] * (2 * STOREYS),  # the width of each column's square tube, storey by storey
    *[(0.2, 0.45)] * STOREYS,  # the same for each beam
    *[(10, 50)] * STOREYS,  # the wind's force on each floor
    (20, 80),  # the weight on each metre of beam
    (5, 9),  # the span
    (3, 4.5),  # the height of a storey
]
WIDTHS, SERVICE = BOUNDS[: 3 * STOREYS], (20.0, 30.0, 40.0, 50.0, 7.0, 3.5)  # to design; and the other inputs then
TONNES_PER_DRIFT = 1.0  # what a thousandth of drift is worth to the designer
WALL_METRES = 0.01
STEEL = {"E": 2.1e8, "G": 8.1e7, "nu": 0.3, "rho": 77.0}


class StoreyDrift:
    """The largest sway of a floor against the one below, in thousandths of the height, with the P-delta effect."""

    def __call__(self, x: Array, rng: np.random.Generator, fidelity: str = "fine") -> float:
        """The coarse level is a linear analysis."""
        from Pynite import FEModel3D

        columns, beams, winds, (weight, span, height) = np.split(x, np.cumsum([2 * STOREYS, STOREYS, STOREYS]))
        frame = FEModel3D()
        frame.add_material("steel", **STEEL)

        def add_tube(start: str, end: str, width: float) -> str:
            name, hollow = f"{start} to {end}", width - 2 * WALL_METRES
            inertia = (width**4 - hollow**4) / 12
            frame.add_section(name, width**2 - hollow**2, inertia, inertia, WALL_METRES * (width - WALL_METRES) ** 3)
            return frame.add_member(name, start, end, "steel", name)

        for floor in range(STOREYS + 1):
            for side, across in (("left", 0.0), ("right", span)):
                node = frame.add_node(f"{side} {floor}", across, floor * height, 0.0)
                is_footing = floor == 0  # the other nodes are only held in the frame's plane
                frame.def_support(node, is_footing, is_footing, True, True, True, is_footing)
        for floor, (widths, beam, wind) in enumerate(zip(columns.reshape(-1, 2), beams, winds, strict=True), 1):
            for side, width in zip(("left", "right"), widths, strict=True):
                add_tube(f"{side} {floor - 1}", f"{side} {floor}", width)
            frame.add_member_dist_load(add_tube(f"left {floor}", f"right {floor}", beam), "FY", -weight, -weight)
            frame.add_node_load(f"left {floor}", "FX", wind)
        frame.add_load_combo("service", {"Case 1": 1.0})
        (frame.analyze_PDelta if fidelity == "fine" else frame.analyze_linear)(check_stability=False)
        sways = [frame.nodes[f"left {floor}"].DX["service"] for floor in range(STOREYS + 1)]
        return float(1000 * np.abs(np.diff(sways)).max() / height)


class MassAndDrift(StoreyDrift):
    """The tonnes of steel, and the drift in service; x is the tubes' widths."""

    def __call__(self, x: Array, rng: np.random.Generator) -> Array:
        lengths = np.repeat([SERVICE[-1], SERVICE[-2]], [2 * STOREYS, STOREYS])
        tonnes = STEEL["rho"] / 9.81 * lengths @ (x**2 - (x - 2 * WALL_METRES) ** 2)
        return np.array([tonnes, super().__call__(np.r_[x, SERVICE], rng)])


class FrameCost(MassAndDrift):
    def __call__(self, x: Array, rng: np.random.Generator) -> float:
        return float(super().__call__(x, rng) @ [1.0, TONNES_PER_DRIFT])
