"""Fast simulation of resonant beam links: a cavity's mode and loss, then its charging power and data rate."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fastrbs import errors, units
from fastrbs.cavity.link import Link, Resonator
from fastrbs.cavity.mode import Mode
from fastrbs.cavity.parts import CatsEye, GainMedium, Mirror, Pose
from fastrbs.cavity.room import Room
from fastrbs.cavity.scenery import Ball, Reflector, Rod
from fastrbs.cavity.solver import modes, solve
from fastrbs.power.budget import PowerBudget, power_budget
from fastrbs.resources import limits
from fastrbs.waves import sampling
from fastrbs.waves.field import Field
from fastrbs.waves.propagator import Propagator, propagate

__version__ = "0.1.0"
