"""What the tests of sweeps share."""

from concurrent.futures import Executor, Future

import xarray

import fastrbs as rbs
from fastrbs.units import mm
from tests.reference.cases import paper_link

LINK = paper_link()
_EYE = rbs.CatsEye(1 * mm, 10 * mm)
SMALL = rbs.Link(_EYE, _EYE, rbs.GainMedium(1 * mm), rbs.Pose(z=0.8))  # quick to plan and to lase


class Stepped(Executor):
    """Runs each batch at once, after ``before(number of the batch)``; so a test can act in the middle of a sweep."""

    _max_workers = 1

    def __init__(self, before=lambda count: None):
        self.before, self.count = before, 0

    def submit(self, task):
        self.count += 1
        self.before(self.count)
        future = Future()
        future.set_result(task())
        return future


def stored(path):
    """A store's Dataset, without its bookkeeping."""
    return xarray.load_dataset(path).drop_vars(["done", "checksum"])


def finished(path):
    return int(xarray.load_dataset(path).done.sum()) if path.exists() else 0
