"""Water networks that WNTR ships, solved by EPANET."""

import os
from importlib.resources import files
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.harness.trials import Array

# EPANET's flag for starting from its initial flows and saving nothing, so that no run depends on the last.
FRESH_FLOWS = 10


class LowPressure:
    """The mean of the `lowest` pressures at junctions with a demand; x is each pipe's share of its diameter."""

    def __init__(self, network: str, lowest: int) -> None:
        from wntr.epanet.toolkit import ENepanet
        from wntr.epanet.util import EN
        from wntr.network import WaterNetworkModel

        path = str(files("wntr") / "library" / "networks" / f"{network}.inp")
        model = WaterNetworkModel(path)
        self.lowest, self.diameter_code, self.pressure_code = lowest, int(EN.DIAMETER), int(EN.PRESSURE)
        self.folder, self.solver = TemporaryDirectory(), ENepanet()
        self.solver.ENopen(path, os.devnull, os.path.join(self.folder.name, "results.bin"))
        self.solver.ENopenH()
        self.links = list(map(self.solver.ENgetlinkindex, model.pipe_name_list))
        self.nominal = np.array([self.solver.ENgetlinkvalue(link, self.diameter_code) for link in self.links])
        customers = [name for name in model.junction_name_list if model.get_node(name).base_demand > 0]
        self.customers = list(map(self.solver.ENgetnodeindex, customers))

    def __call__(self, x: Array, rng: np.random.Generator) -> float:
        for link, diameter in zip(self.links, (x * self.nominal).tolist(), strict=True):
            self.solver.ENsetlinkvalue(link, self.diameter_code, diameter)
        self.solver.ENinitH(FRESH_FLOWS)
        self.solver.ENrunH()
        pressures = sorted(self.solver.ENgetnodevalue(node, self.pressure_code) for node in self.customers)
        return float(np.mean(pressures[: self.lowest]))
