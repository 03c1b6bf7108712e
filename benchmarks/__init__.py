"""Speed, memory and dependability, measured beside the peers. Run with ``make bench``."""
