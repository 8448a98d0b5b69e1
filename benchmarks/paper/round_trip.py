"""The paper's round trip exactly as written, from the public operators, with chirp and carrier sampled."""

import warnings

import numpy as np

import fastrbs as rbs
from fastrbs.errors import SamplingWarning


def receiver_lens_center(link: rbs.Link) -> np.ndarray:
    """L2's centre: a focal length behind the pupil, along the receiver's axis."""
    pose, (x, y) = link.pose, (link.pose.tilt_x, link.pose.tilt_y)
    axis = np.array([np.sin(y) * np.cos(x), -np.sin(x), np.cos(y) * np.cos(x)])
    return np.array([pose.x, pose.y, pose.z]) + link.receiver.focal_length * axis


class PaperRoundTrip:
    """CBDAP'BCCBPADBC, from M1 to M1, for two equal cat's eyes. With an offset and no tilt, P is the paper's M."""

    def __init__(self, link, samples, window_factor=3.0, hops=34, method="nufft", dtype=np.complex128):
        self.link, self.eye = link, link.transmitter
        pitch = 2 * window_factor * self.eye.radius / samples
        self.blank = blank = rbs.Field(np.zeros((samples, samples), dtype), pitch, link.wavelength)
        x, y, z = receiver_lens_center(link)
        tilt = (link.pose.tilt_x, link.pose.tilt_y)
        self.C = rbs.Propagator(blank, self.eye.mirror_distance, padding=1)
        self.D = rbs.Propagator(blank, self.eye.focal_length, padding=1)
        self._out = rbs.Propagator(blank, z, (x, y), tilt, method, hops, padding=1)
        # The reflected light is described with z reversed, which reverses the tilt.
        self._back = rbs.Propagator(
            blank, z, (-x, -y), (0, 0), method, hops, source_tilt=(-tilt[0], -tilt[1]), padding=1
        )

    def A(self, field):
        return field.aperture(self.link.gain.radius, field.center)

    def B(self, field):
        return field.aperture(self.eye.radius, field.center).lens(self.eye.focal_length, field.center)

    def P(self, field):
        return self._out(field).with_carrier((0, 0))

    def P_back(self, field):
        return self._back(field).with_carrier((0, 0))

    def apply(self, word: str, field: rbs.Field) -> rbs.Field:
        """A product of operators, rightmost first."""
        with warnings.catch_warnings():
            # The paper's window has no padding, so each hard edge sends a trace of light round it.
            warnings.simplefilter("ignore", SamplingWarning)
            for letter in reversed(word.replace("P'", "Q")):
                field = getattr(self, "P_back" if letter == "Q" else letter)(field)
        return field

    def __call__(self, field: rbs.Field) -> rbs.Field:
        return self.apply("CBDAP'BCCBPADBC", field)

    def start(self) -> rbs.Field:
        """On M1, the light of a plane wave that comes from the receiver."""
        position = np.array([self.link.pose.x, self.link.pose.y, self.link.pose.z])
        carrier = tuple(-position[:2] / np.linalg.norm(position))
        wave = rbs.Field(np.ones_like(self.blank.values), self.blank.pitch, self.link.wavelength, carrier=carrier)
        return self.apply("CBDA", wave.with_carrier((0, 0)))

    def fox_li(self, tolerance: float = 1e-4, most: int = 200) -> tuple[float, int, rbs.Field]:
        """Gamma, the round trips taken, and the mode on M1."""
        field = self.start()

        def trip(values):
            field.values[:] = values
            return self(field).values

        gamma, trips, field.values[:] = iterate(trip, field.values.copy(), tolerance, most)
        return gamma, trips, field


def iterate(round_trip, values: np.ndarray, tolerance: float = 1e-4, most: int = 200) -> tuple[float, int, np.ndarray]:
    """Plain Fox-Li on arrays: the ratio of l1 norms, the round trips taken, and the field."""
    values = values / np.linalg.norm(values)
    for trips in range(1, most + 1):
        new = round_trip(values)
        gamma = float(np.abs(new).sum(dtype=float) / np.abs(values).sum(dtype=float))
        overlap = np.vdot(values, new)
        new = new * (abs(overlap) / overlap / np.linalg.norm(new))
        if np.linalg.norm(new - values) < tolerance:
            return gamma, trips, new
        values = new
    raise RuntimeError(f"Fox-Li did not converge in {most} round trips")
