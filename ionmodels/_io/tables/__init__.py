"""Tables of numbers: from text or a workbook to columns, channels, sweeps and protocols."""
