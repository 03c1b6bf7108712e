"""From recordings to one estimate of the parameters, with its standard errors."""
