"""The design searches' former place."""

from fastrbs.studies.searches.optimum import Optimum, optimize
from fastrbs.studies.searches.targets import required_pump, trade_off

__all__ = ["Optimum", "optimize", "required_pump", "trade_off"]
