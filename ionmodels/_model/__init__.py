"""What an experiment is: a model, a protocol and a recording."""
