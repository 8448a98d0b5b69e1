"""The working limit's former place."""

from fastrbs.studies.searches.working_range import working_limit

__all__ = ["working_limit"]
