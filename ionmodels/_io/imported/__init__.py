"""One current of a Myokit or CellML model, as a `Model`."""
