"""A plain NumPy solver for links of two equal, thin cat's eyes. It shares no code with the package.

    python tests/reference/plain_solver.py links     # computes the gamma of links.csv again
    python tests/reference/plain_solver.py lasing    # and the watts of lasing.csv

It follows docs/model.md, in the Fresnel approximation about the chief ray. All fields are on one square grid across
that ray, and all lengths are in metres. The walk-off f (tan θ - sin θ) of an oblique beam is left out.
"""

import argparse
import csv
from pathlib import Path

import numpy as np

SATURATION_INTENSITY, EFFICIENCY, TRANSMISSION = 1.26e7, 0.72, 0.99  # the medium of lasing.csv


class PlainLink:
    """The link of one row of a table, on a grid of ``samples`` by ``samples`` points."""

    def __init__(self, row, samples):
        self.radius, self.f, self.mirror_distance, gain_radius = (
            row[f"{name}_mm"] / 1e3 for name in ("radius", "focal_length", "mirror_distance", "gain_radius")
        )
        self.k = 2 * np.pi / (row["wavelength_nm"] / 1e9)
        place = np.array([row["x_m"], row["y_m"], row["z_m"]])
        distance = np.linalg.norm(place)
        direction = place / distance
        across = np.cross([0, 1, 0], direction)
        across /= np.linalg.norm(across)
        beam_axes = np.array([across, np.cross(direction, across), direction])
        (cos_x, cos_y), (sin_x, sin_y) = (
            f(np.radians([row["tilt_x_deg"], row["tilt_y_deg"]])) for f in (np.cos, np.sin)
        )
        about_x = np.array([[1, 0, 0], [0, cos_x, -sin_x], [0, sin_x, cos_x]])
        about_y = np.array([[cos_y, 0, sin_y], [0, 1, 0], [-sin_y, 0, cos_y]])
        receiver_axes = beam_axes @ about_y @ about_x

        # The window holds each lens, which an oblique beam sees off centre, and a margin for its edge wave.
        off_centre = self.f * max(np.hypot(*axes[2, :2]) for axes in (beam_axes, receiver_axes))
        width = 2.2 * max(gain_radius, self.radius + off_centre)
        self.pitch = width / samples
        self.x = (np.arange(samples) - (samples - 1) / 2) * self.pitch

        wavenumbers = 2 * np.pi * np.fft.fftfreq(samples, self.pitch)
        self.to_lens = np.exp(-0.5j * self.f / self.k * np.add.outer(wavenumbers**2, wavenumbers**2))
        # Fresnel's integral over the room is a product of one sum along x and one along y.
        fresnel_kernel = np.exp(0.5j * self.k / distance * np.subtract.outer(self.x, self.x) ** 2)
        self.room = fresnel_kernel * self.pitch * np.sqrt(self.k / (2j * np.pi * distance))
        self.medium_heights = np.hypot(*self.on_pupil_plane(beam_axes))
        self.medium = self.disc(self.medium_heights, gain_radius)
        self.cosine = direction[2]
        self.transmitter, self.receiver = self.cats_eye(beam_axes, -1), self.cats_eye(receiver_axes, 1)

    def on_pupil_plane(self, axes):
        """Where the line along the beam through each grid point meets an end's pupil plane, in its own x and y."""
        first, second = (axis[:2] - axis[2] * axes[2, :2] / axes[2, 2] for axis in axes[:2])
        return [np.add.outer(self.x * first[component], self.x * second[component]) for component in (0, 1)]

    def disc(self, heights, radius):
        """The share of each cell that is inside a circle."""
        return np.clip((radius - heights) / self.pitch + 0.5, 0, 1)

    def cats_eye(self, axes, inwards):
        """The aperture of its lens, and the phase that it adds at its pupil."""
        x, y = self.on_pupil_plane(axes)
        chief_x, chief_y = inwards * self.f * axes[2, :2]
        aperture = self.disc(np.hypot(x + chief_x, y + chief_y), self.radius)
        squares = (x**2 + y**2) / self.f**2
        path = 2 * self.mirror_distance * np.sqrt(1 - squares) + self.f * squares
        return aperture, np.exp(1j * self.k * path)

    def clipped(self, field, aperture):
        """From the pupil to the lens, through its aperture, and back to the pupil."""
        at_lens = np.fft.ifft2(np.fft.fft2(field) * self.to_lens) * aperture
        return np.fft.ifft2(np.fft.fft2(at_lens) / self.to_lens)

    def reflect(self, field, eye):
        """The field that leaves a cat's eye's pupil, and the field that has entered its lens."""
        aperture, phase = eye
        entered = self.clipped(field, aperture)
        # On the way out the light meets the lens one focal length before the pupil, so the steps change places.
        leaving = self.clipped(np.conj(entered * phase)[..., ::-1, ::-1], aperture).conj()
        return leaving, entered

    def round_trip(self, field, passage):
        """From the room's side of the medium, whose amplitude factor is ``passage``, and back to there.

        Also returns the fields that arrive at the medium's back face and at the output coupler.
        """
        behind, _ = self.reflect(field * passage, self.transmitter)
        returned, on_coupler = self.reflect(self.room @ (behind * passage) @ self.room, self.receiver)
        return self.room @ returned @ self.room, behind, on_coupler

    def noise(self, count):
        real, imaginary = np.random.default_rng(0).normal(size=(2, count, *self.medium.shape))
        return (real + 1j * imaginary) * self.medium


def gamma(row, samples=256, steps=40):
    """The largest modulus of the round trip's eigenvalues, by Arnoldi's method."""
    link = PlainLink(row, samples)
    (start,) = link.noise(1)
    basis, projection = [start / np.linalg.norm(start)], np.zeros((steps + 1, steps), complex)
    for step in range(steps):
        field, _, _ = link.round_trip(basis[step], link.medium)
        for index, earlier in enumerate(basis):
            projection[index, step] = np.vdot(earlier, field)
            field -= projection[index, step] * earlier
        projection[step + 1, step] = np.linalg.norm(field)
        basis.append(field / projection[step + 1, step])
    return np.abs(np.linalg.eigvals(projection[:-1])).max()


def output_power(row, samples=192, trips=2000, fields=4, memory=50):
    """Watts, from independent fields that start as noise. Their intensity over ``memory`` trips saturates the gain."""
    link, reflectivity = PlainLink(row, samples), row["output_reflectivity"]
    profile = np.exp(-2 * (link.medium_heights * 1e3 / (row["pump_radius_mm"] or np.inf)) ** 2)
    pump_density = row["pump_power_w"] * profile / (np.sum(profile * link.medium) * link.pitch**2 / link.cosine)
    small_signal_gain = EFFICIENCY * pump_density / SATURATION_INTENSITY

    # Intensities are in units of the saturation intensity, across the beam.
    light, mean_intensity, outputs = link.noise(fields), np.ones_like(profile), []
    log_gain = np.zeros_like(profile)
    for _ in range(trips):
        load = np.sqrt(TRANSMISSION) * mean_intensity * link.cosine
        for _ in range(3):  # Newton's method for Rigrod's relation, ln G + (G - 1) load = g0
            log_gain -= (log_gain + np.expm1(log_gain) * load - small_signal_gain) / (1 + np.exp(log_gain) * load)
        passage = link.medium * np.sqrt(TRANSMISSION * np.exp(log_gain))
        arriving, behind, on_coupler = link.round_trip(light, passage)
        intensity = np.sum(np.abs(light) ** 2 + np.abs(behind) ** 2, axis=0)
        mean_intensity += (intensity - mean_intensity) / memory
        light = np.sqrt(reflectivity) * arriving
        outputs.append((1 - reflectivity) * np.sum(np.abs(on_coupler) ** 2) * link.pitch**2 * SATURATION_INTENSITY)
    return np.mean(outputs[trips // 2 :])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("table", choices=["links", "lasing"])
    parser.add_argument("--samples", type=int, help="points across the grid; raise it to see the result converge")
    given = parser.parse_args()
    solver, column = (gamma, "gamma") if given.table == "links" else (output_power, "output_power_w")
    options = {"samples": given.samples} if given.samples else {}
    with (Path(__file__).parent / f"{given.table}.csv").open() as file:
        for number, texts in enumerate(csv.DictReader(file)):
            row = {name: float(text) if text else None for name, text in texts.items()}
            print(f"row {number}: {solver(row, **options):.4f}, and the table has {row[column]:.4f}", flush=True)


if __name__ == "__main__":
    main()
