"""Many poses of one link: tables planned once, in which a pose needs no grid and no FFT."""
