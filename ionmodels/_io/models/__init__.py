"""Model files: our own TOML, and one current of a Myokit or CellML model."""
