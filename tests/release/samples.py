"""What a user of each release might have stored. ``pickles-1.pickle`` holds the first release's ``samples``."""

import numpy as np

import fastrbs as rbs


def samples():
    wall = rbs.Reflector((0.1, 0, 1), (-1, 0, 0), reflectance=0.95, size=(0.4, 0.3), up=(0, 1, 0))
    obstacles = [rbs.Ball((0, 0, 1), 0.02), rbs.Rod((0.5, 0, 1), (0.5, 1, 1), 0.01)]
    eyes = rbs.CatsEye(2e-3, 10e-3), rbs.CatsEye(2e-3, 10e-3, 10.01e-3, "ideal")
    pose = rbs.Pose(y=0.01, z=2, tilt_x=0.02, tilt_y=-0.03)
    x = np.arange(-12, 12)
    return {
        "link": rbs.Link(*eyes, rbs.GainMedium(1.8e-3, 1.2e7), pose, 1050e-9, wall, obstacles),
        "room": rbs.Room({"wall": wall}, obstacles),
        "resonator": rbs.Resonator((rbs.Mirror(1e-3), rbs.Mirror(1.1e-3, 5.0, "square", 1e-5)), 1.0),
        "field": rbs.Field(np.exp(-(x**2 + x[:, None] ** 2) / 9 + 0.1j * x), 1e-5, 1e-6, (1e-3, 0), (0, 0.1)),
    }


def second_samples():
    """The same for the second release, which added mounts and optics. ``pickles-2.pickle`` holds these."""
    eye = rbs.CatsEye(3e-3, 25e-3, lens="ideal")
    telescope = [rbs.Gap(0.02), rbs.Lens(0.02, 3e-3), rbs.Gap(0.0802), rbs.Lens(0.06, 4e-3)]
    ceiling = rbs.Mount((1, 0.5, 3), (0, 0, -1), up=(1, 0, 0))
    bodies = [rbs.Ball((2, 0, 1), 0.1), rbs.Rod((0, 0, 0), (0, 0, 1.7), 0.2)]
    link = rbs.Link(
        eye,
        rbs.CatsEye(3e-3, 25e-3, lens="ideal", defocus=3e-5),
        rbs.GainMedium(1e-3, pump_radius=6e-4, thermal_lens=4.0),
        rbs.Pose(x=1.03, y=0.5, z=0.2, facing=(0.01, 0, 1)),
        obstacles=bodies,
        transmitter_optics=telescope,
        receiver_optics=[rbs.Gap(0.01), rbs.Aperture(2.5e-3)],
        mount=ceiling,
        attenuation=0.002,
    )
    wall = rbs.Reflector((1.3, 0.5, 2), (-1, 0, 0), reflectance=0.9, radius=0.3)
    small = rbs.CatsEye(1e-3, 10e-3)
    plain = rbs.Link(
        small, small, rbs.GainMedium(1e-3), rbs.Pose(x=1.02, y=0.5, z=2.2, facing=(0, 0, 1)), mount=ceiling
    )
    room = rbs.Room({"wall": wall}, bodies, mounts={"above": ceiling, "far": rbs.Mount((3, 0, 3), (0, 0, -1))})
    return samples() | {"link": link, "plain link": plain, "room": room}


def stored_sweeps():
    """The arguments of the sweeps that wrote ``store-2-*.nc``."""
    link, room = (second_samples()[name] for name in ("plain link", "room"))
    log = {
        "x": [1.0, 1.02, 1.6],
        "time": np.array(["2024-05-01T10:00", "2024-05-01T10:01", "2024-05-01T10:02"], "M8[s]"),
    }
    return {
        "formula": {"link": link, "points": log, "room": room, "pump_power": [50, 100]},
        "saturated": {"link": link, "room": room, "laser": "saturated", "x": [1.0, 1.02, 1.6], "pump_power": 60},
        "killed": {"link": link, "x": np.linspace(1, 1.05, 12), "pump_power": [50, 100]},
    }


def third_samples():
    """The same for the third release, which added real lenses and steered mirrors. ``pickles-3.pickle`` holds these."""
    front = rbs.Surface(11.4e-3, 25.8e-3, 5.3e-3, 1.5066, conic=-0.6, aspheric=[100.0], transmission=0.997)
    singlet = rbs.Retroreflector.from_lens([front, rbs.Surface(11.4e-3)], defocus=0.4e-3)
    ball = rbs.Retroreflector.ball(12.7e-3, 1.8225, defocus=45e-6)
    gain = rbs.GainMedium(1.5e-3, pump_radius=0.7e-3, lifetime=90e-6, linewidth=2e11)
    link = rbs.Link(singlet, ball, gain, rbs.Pose(x=0.05, z=3, tilt_x=0.3))
    steered = rbs.Reflector((0.03, 0, 1.5), (-1, 0, 0), radius=0.5, steering=0.1)
    return second_samples() | {"link": link, "room": rbs.Room({"relay": steered}, [rbs.Ball((0.5, 0, 1), 0.1)])}


def third_set_up():
    """What ``json-2-set-up.json`` holds."""
    return {name: third_samples()[name] for name in ("link", "room")} | {"pump_power": 30, "output_reflectivity": 0.9}


def third_stored_sweep():
    """The arguments of the sweep that wrote ``store-2-revision-2.nc``."""
    link = third_samples()["link"]
    return {"link": link, "laser": "saturated", "accuracy": 0.03, "x": [0, 0.05, 1.5], "pump_power": [1, 30]}
