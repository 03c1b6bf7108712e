"""Axon's files: ABF 1 and 2 with the command that Clampex played, and ATF."""
