"""Where the time and memory of one scenario go: run `make profile SCENARIO=name`."""
