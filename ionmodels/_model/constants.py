"""Physical constants. The first two follow from the definitions of the SI, to ten digits."""

GAS_CONSTANT = 8.314462618  # J / (mol K)
FARADAY = 96485.33212  # C / mol
ZERO_CELSIUS = 273.15  # K
MV_PER_VOLT = 1000

# °C. The range takes in any experiment on a living cell, and no temperature given in kelvin.
COLDEST = -10
HOTTEST = 100
