"""A wind farm in FLORIS, and a solar plant in pvlib."""

from importlib.resources import files

import numpy as np

from benchmarks.harness.trials import Array

TURBINES = [(east, north) for north in (0.0, 450.0) for east in (0.0, 630.0, 1260.0)]  # in metres
WIND_FARM_BOUNDS = [
    *[(-25, 25)] * len(TURBINES),  # each turbine's yaw, in degrees
    (258, 282),  # where the wind comes from
    (8, 10),  # its speed, in m/s
    (0.04, 0.12),  # its turbulence intensity
]
STEERED = [(east, north) for north in (0.0, 400.0, 800.0) for east in (0.0, 630.0, 1260.0)]  # a second farm
STEERING_BOUNDS = [(-30, 30)] * len(STEERED)
STEERING_DIRECTIONS = np.array([268.0, 272.0, 276.0])  # equally likely, in degrees
SOLAR_BOUNDS = [
    (0, 80),  # the panels' tilt, in degrees
    (60, 300),  # their azimuth
    (0.1, 0.6),  # the ground's albedo
    (1, 2),  # the panels' rating over the inverter's
    (-0.005, -0.002),  # the relative change in power for each kelvin
    (15, 35),  # the heat lost in still air, in W/m²/K
]
GREENSBORO_WEATHER = "723170TYA.CSV"


class FarmPower:
    """The megawatts of two rows of three turbines, which stand in each other's wakes."""

    def __init__(self) -> None:
        from floris import FlorisModel

        east, north = np.transpose(TURBINES)
        self.model = FlorisModel("defaults")
        self.model.set(layout_x=east, layout_y=north)

    def __call__(self, x: Array, rng: np.random.Generator) -> float:
        yaws, (direction, speed, turbulence) = x[None, : len(TURBINES)], x[len(TURBINES) :, None]
        self.model.set(yaw_angles=yaws, wind_directions=direction, wind_speeds=speed, turbulence_intensities=turbulence)
        self.model.run()
        return self.model.get_farm_power().item() / 1e6


class SteeredPower:
    """The mean megawatts of nine turbines; x is their yaws, by which they steer their wakes past each other."""

    def __init__(self) -> None:
        from floris import FlorisModel

        self.model, every, (east, north) = FlorisModel("defaults"), 1 + 0 * STEERING_DIRECTIONS, np.transpose(STEERED)
        self.model.set(layout_x=east, layout_y=north)
        self.model.set(wind_directions=STEERING_DIRECTIONS, wind_speeds=8 * every, turbulence_intensities=0.06 * every)

    def __call__(self, x: Array, rng: np.random.Generator) -> float:
        self.model.set_operation(yaw_angles=np.tile(x, (len(STEERING_DIRECTIONS), 1)))
        self.model.run()
        return float(self.model.get_farm_power().mean()) / 1e6


class SolarYield:
    """A typical year's watt-hours for each watt of panels, in Greensboro, North Carolina."""

    def __init__(self) -> None:
        from pvlib import iotools, solarposition

        hours, station = iotools.read_tmy3(files("pvlib") / "data" / GREENSBORO_WEATHER, coerce_year=2001)
        position = solarposition.get_solarposition(hours.index, station["latitude"], station["longitude"])
        self.sunlight = {name: hours[name].to_numpy() for name in ("dni", "ghi", "dhi")}
        self.sunlight["solar_zenith"] = position["apparent_zenith"].to_numpy()
        self.sunlight["solar_azimuth"] = position["azimuth"].to_numpy()
        self.weather = {name: hours[name].to_numpy() for name in ("temp_air", "wind_speed")}

    def __call__(self, x: Array, rng: np.random.Generator) -> float:
        from pvlib import inverter, irradiance, pvsystem, temperature

        tilt, azimuth, albedo, rating, per_kelvin, heat_loss = x.tolist()
        on_panels = irradiance.get_total_irradiance(tilt, azimuth, albedo=albedo, **self.sunlight)["poa_global"]
        cell_temperature = temperature.faiman(on_panels, u0=heat_loss, **self.weather)
        panel_power = pvsystem.pvwatts_dc(on_panels, cell_temperature, rating, per_kelvin)
        return float(np.nansum(inverter.pvwatts(panel_power, pdc0=1.0))) / rating
