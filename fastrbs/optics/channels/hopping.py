"""Crossing the room as the paper does: sliding-window hops, then one spectral remap onto the receiver's plane."""

import math
from functools import partial

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.elementwise import multiply
from fastrbs.kernels.fft import ladder_size
from fastrbs.kernels.runtime.threads import run
from fastrbs.optics.channels.screens import by_plane, draw, sinc_basis
from fastrbs.optics.extents import plan_lattice
from fastrbs.optics.layout import Layout
from fastrbs.optics.ports import Channel, Port, ScreenTable
from fastrbs.optics.resolution import Resolution
from fastrbs.resources import require_count
from fastrbs.waves.edges import soft_edge, transmission
from fastrbs.waves.grid import NO_SHEAR, Lattice, Quadratic, Window, cycles, inverse
from fastrbs.waves.remap import Tilt, footprint, plan_remap
from fastrbs.waves.sliding import Band, SlidingWindow, fewest_hops

_MIRROR_Z = np.diag([1.0, 1.0, -1.0])
_FLAT_BAND = 0.7  # of the window's Nyquist frequency


def room_window(layout: Layout, resolution: Resolution) -> tuple[Window, float]:
    """The sliding window, and the half-width inside its absorbing rim."""
    fresnel = layout.fresnel / layout.beam[2]
    support = max(extent.support for extent in resolution.extents) / layout.beam[2]
    clear = support + (resolution.margin - 0.4) * fresnel
    width = 2 * float(clear + max((resolution.blur + 0.6) * fresnel, support / 2))
    size = ladder_size(2 * resolution.top * width)
    # Spare points widen the window, so that its band stays within what the ends' grids hold.
    pitch = 1 / (2 * resolution.top)
    return Window((size, size), (pitch, pitch), layout.wavelength, tuple(layout.beam[:2].tolist())), float(clear)


def _roll_off(size: int) -> Array:
    """The matrix that fades out a periodic line's highest frequencies."""
    gains = np.cos(np.pi / 2 * np.clip((2 * np.abs(cycles(size)) - _FLAT_BAND) / (1 - _FLAT_BAND), 0, 1)) ** 2
    return np.fft.ifft(gains).real[np.subtract.outer(*[np.arange(size)] * 2)]


class HoppingChannel(Channel):
    """The sliding-window channel. Its state is the envelope on the window, at either end."""

    def __init__(self, layout: Layout, resolution: Resolution) -> None:
        self._layout, self._resolution = layout, resolution
        self._window, self._clear = window, _ = room_window(layout, resolution)
        back = window._replace(carrier=(-window.carrier[0], -window.carrier[1]))
        self._outbound, self._inbound = [], []
        self.hops = 0
        size = window.size(0)
        lit = [(np.arange(size), np.arange(size))] * 2

        screens = self._screens()
        self.screens = list(screens.values())
        reached = 0.0
        for stop in sorted({1.0, *screens}):
            if stop > reached:
                slides = self._slides(back, stop - reached, bool(screens))
                self._outbound.append(partial(_in_place, slides[0]))
                self._inbound.insert(0, partial(_in_place, slides[1]))
                if not screens:
                    lit = [(slide.rows, slide.columns) for slide in slides]
            if stop in screens:
                screen = partial(_apply, screens[stop].table)
                self._outbound.append(screen)
                self._inbound.insert(0, screen)
            reached = stop

        shear = NO_SHEAR
        if not np.array_equal(layout.turn, np.eye(3)):
            # On this lattice the remap is the identity to first order, so little is left to interpolate.
            (a, b), (c, d) = footprint(window.carrier, layout.turn).tolist()
            shear = inverse((a, b, c, d))
            remap = partial(
                plan_remap, method=resolution.method, tolerance=resolution.accuracy / 100, dtype=resolution.dtype
            )
            self._outbound.append(remap(Tilt(window, layout.turn, *lit[0], shear), onto=True))
            # The returning light is described in a frame whose z runs the other way.
            self._inbound.insert(0, remap(Tilt(back, _MIRROR_Z @ layout.turn @ _MIRROR_Z, *lit[1], shear), onto=False))
        near, far = (plan_lattice(*pair)[0] for pair in zip(resolution.extents, (NO_SHEAR, shear), strict=True))
        self.ports = (Port(near, self.near_basis(near), Quadratic()), Port(far, self.near_basis(far), Quadratic()))
        # Like the one-step channel, leave out the phase that the carrier gains on the way.
        piston = complex(np.exp(-4j * np.pi * (layout.length / layout.wavelength % 1)))
        self._inbound.append(lambda state: np.multiply(state, piston, out=state))

    def near_basis(self, lattice: Lattice) -> Array:
        basis = sinc_basis(self._window.size(0), self._window.pitch[0], lattice.coordinates, lattice.pitch)
        # A screen scatters light up to the band's end. A sharp cut there would leak, and make a spurious mode.
        return _roll_off(len(basis)) @ basis if self._layout.silhouettes else basis

    def _screens(self) -> dict[float, ScreenTable]:
        """The masks, by their share of the way across."""
        planes = by_plane(self._layout)
        if not planes:
            return {}
        window, (near, _) = self._window, self._layout.views
        lattice = Lattice(window.size(0), window.pitch[0], near.across)
        # Light in the rim would be scattered round the window, and a mask need not be periodic.
        guard = window.width(0) / 2 - self._clear
        fade = transmission(soft_edge(1.4), 1 - 2 * (np.abs(window.offsets(0)) - self._clear) / guard)
        screens = {}
        for share, silhouettes in planes.items():
            mask = math.prod((draw(silhouette, lattice) for silhouette in silhouettes), start=np.outer(fade, fade))
            screens[share] = ScreenTable(silhouettes, lattice, mask.astype(self._resolution.dtype))
        return screens

    def _slides(self, back: Window, share: float, screened: bool) -> tuple[SlidingWindow, SlidingWindow]:
        """One free path of the way, outbound and inbound."""
        layout, resolution, window, clear = self._layout, self._resolution, self._window, (self._clear, self._clear)
        x, y, z = (layout.span * share).tolist()
        span = layout.apart / layout.beam[2]
        wanted = resolution.band * layout.fresnel**2 / layout.beam[2]
        if screened:  # any lit point of a screen may now send light to any other
            span, wanted = self._clear + window.width(0) / 2, 2 * self._clear
        band = Band((span, span), (wanted, wanted), resolution.margin, resolution.blur)
        hops = fewest_hops(window, (x, y, z), band, clear)
        if resolution.hops is not None:
            hops = math.ceil(resolution.hops * share)
        self.hops += hops
        require_count("hops", self.hops, "ask for less accuracy")
        plan = partial(SlidingWindow, band=band, hops=hops, clear=clear, dtype=resolution.dtype, measure=True)
        return plan(window, (x, y, z)), plan(back, (-x, -y, z))


def _in_place(slide: SlidingWindow, state: Array) -> None:
    slide(state, state)


def _apply(mask: Array, state: Array) -> None:
    run(multiply, state, mask)
