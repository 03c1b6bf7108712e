"""From one fit for each protocol to bands, rankings and the next experiment."""
