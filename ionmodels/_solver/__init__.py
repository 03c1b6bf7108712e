"""From a model and a protocol to a current."""
