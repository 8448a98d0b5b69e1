"""The round trip of laboratory hardware on two small grids, which needs no planning."""
