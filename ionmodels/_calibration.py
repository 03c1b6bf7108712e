class Calibration:
    pass
