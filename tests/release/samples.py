"""What a user of the first release might have pickled. ``pickles-1.pickle`` holds these, as that release wrote them."""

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
