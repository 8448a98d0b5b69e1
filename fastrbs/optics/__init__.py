"""From a cavity to a planned round trip: geometry, sampling, ends and channels."""
