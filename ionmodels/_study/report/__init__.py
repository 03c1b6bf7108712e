"""A cell's findings, worded, drawn and rendered as a page. `_analysis` works them out."""
