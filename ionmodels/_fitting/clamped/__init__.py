"""Fits to recordings whose protocols have a `Clamp`.

The current then moves the voltage, so every trace needs the slow solver of `_circuit/`. The fast
solver still does the wide search, on a guess at the true voltage, and the slow one finishes it.

`search`     Those two stages. Start here.
`guess`      The guess at the true voltage, from the recorded current.
`objective`  The sum of squares behind the clamp, with derivatives from finite differences.
`errors`     Standard errors.
`settings`   The clamp's own settings, if they are fitted too.
"""
