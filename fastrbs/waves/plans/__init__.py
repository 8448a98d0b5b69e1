"""The ways in which ``propagate`` can carry a field, each planned for one route."""
