"""The words that messages, tables and plots use for each kind of model."""

from typing import NamedTuple


class Vocabulary(NamedTuple):
    design: str  # what the experimenter sets
    data: str  # what one experiment gives
    output: str  # what is measured
    unit: str  # of the output, or "" if it is not known
    across: str  # the label of a plot's horizontal axis

    def amount(self, number: str) -> str:
        """A number with the output's unit."""
        return f"{number} {self.unit}" if self.unit else number

    def label(self, quantity: str) -> str:
        """A heading for a quantity that has the output's unit."""
        return f"{quantity} ({self.unit})" if self.unit else quantity


OF_CHANNELS = Vocabulary("protocol", "recording", "current", "nA", "time (ms)")
OF_SIMULATORS = Vocabulary("design", "data set", "output", "", "design")
