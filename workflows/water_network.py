"""Does a town's tank stay full enough through a day, when demand and the state of the pipes are uncertain?

The model is EPANET's example network 3, through WNTR. To run it: pip install wntr six; python water_network.py
"""

import tempfile

import wntr
from scipy import stats

import tmsk_dist as tmsk
from tmsk_dist import report

HOUR = 3600
RESERVE = 4.0  # metres of water in tank 1

INPUTS = {
    "demand": stats.lognorm(0.12),  # times the planned one
    "roughness": stats.triang(0.75, loc=0.7, scale=0.4),  # times each pipe's Hazen-Williams coefficient
    "river": stats.norm(67.0, 1.0),  # its head, in metres
    "start": (3.0, 6.0),  # the tank's level at midnight
}


def simulate(demand, roughness, river, start):
    network = wntr.network.WaterNetworkModel("Net3")
    network.options.time.duration = 24 * HOUR
    network.options.quality.parameter = "NONE"
    network.options.hydraulic.demand_multiplier = demand
    for _, pipe in network.pipes():
        pipe.roughness *= roughness
    network.get_node("River").base_head = river
    network.get_node("1").init_level = start
    with tempfile.TemporaryDirectory() as folder:  # runs at the same time must not share EPANET's files
        level = wntr.sim.EpanetSimulator(network).run_sim(f"{folder}/run").node["pressure"]["1"]
    return level.set_axis(level.index / HOUR).rename_axis("hour")


def main(client=None, runs=150):
    study = tmsk.run(simulate, client, inputs=INPUTS, runs=runs, store="runs/water.zarr", seed=1)
    hours = {"hour": [2, 6, 12, 18, 24]}

    spread = study.model.propagate(quantiles=[0.05, 0.95], above=RESERVE)
    print(f"The level, and the chance that it is above {RESERVE} m:")
    print(spread[["mean", "std", "exceedance", "exceedance_error"]].sel(hours).to_pandas().round(3))

    indices = study.model.sobol()
    print("Total Sobol indices at each hour, and for the whole day:")
    print(indices["total"].sel(hours).to_pandas().assign(day=indices["whole_total"]).round(2))

    report.write_report(study, "water.html")
    return study


if __name__ == "__main__":
    main()
