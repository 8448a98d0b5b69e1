"""Fast simulation of resonant beam links: a cavity's mode and loss, then its charging power and data rate."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fastrbs import errors, units
from fastrbs.batch.planned_link import PlannedLink
from fastrbs.cavity.mode import Mode
from fastrbs.cavity.room import Room
from fastrbs.cavity.solve import modes, solve
from fastrbs.cavity.stability import Stability, stability
from fastrbs.dynamics.run import Run
from fastrbs.dynamics.transient import transient
from fastrbs.fitting.fit import fit
from fastrbs.fitting.result import Fit
from fastrbs.laser.beam import Beam
from fastrbs.laser.lase import lase, lase_together
from fastrbs.old_paths import register_old_paths
from fastrbs.power.power_budget import PowerBudget, power_budget
from fastrbs.resources import limits
from fastrbs.scene.link import Link, Resonator
from fastrbs.scene.parts import CatsEye, GainMedium, Mirror
from fastrbs.scene.pose import Mount, Pose
from fastrbs.scene.retroreflector import Retroreflector, Surface
from fastrbs.scene.scenery import Ball, Reflector, Rod
from fastrbs.scene.train import Aperture, Gap, Lens
from fastrbs.searches.optimize import Optimum, optimize
from fastrbs.searches.required_pump import required_pump
from fastrbs.searches.trade_off import trade_off
from fastrbs.searches.working_limit import working_limit
from fastrbs.sweeps.from_json import from_json
from fastrbs.sweeps.sweep import sweep
from fastrbs.sweeps.to_json import to_json
from fastrbs.waves import sampling
from fastrbs.waves.field import Field
from fastrbs.waves.propagate import Propagator, propagate

if TYPE_CHECKING:
    from fastrbs import plot as plot

__version__ = "0.2.0"
__all__ = [
    "Aperture",
    "Ball",
    "Beam",
    "CatsEye",
    "Field",
    "Fit",
    "GainMedium",
    "Gap",
    "Lens",
    "Link",
    "Mirror",
    "Mode",
    "Mount",
    "Optimum",
    "PlannedLink",
    "Pose",
    "PowerBudget",
    "Propagator",
    "Reflector",
    "Resonator",
    "Retroreflector",
    "Rod",
    "Room",
    "Run",
    "Stability",
    "Surface",
    "errors",
    "fit",
    "from_json",
    "lase",
    "lase_together",
    "limits",
    "modes",
    "optimize",
    "power_budget",
    "propagate",
    "required_pump",
    "sampling",
    "solve",
    "stability",
    "sweep",
    "to_json",
    "trade_off",
    "transient",
    "units",
    "working_limit",
]

register_old_paths()


def __dir__() -> list[str]:
    """The public names, which are all that tab completion should offer."""
    return sorted([*__all__, "plot", *(name for name in globals() if name.startswith("__"))])


def __getattr__(name: str) -> Any:
    if name == "plot":  # matplotlib is slow to import, so it waits until it is wanted
        return import_module("fastrbs.plot")
    raise AttributeError(f"module 'fastrbs' has no attribute {name!r}")
