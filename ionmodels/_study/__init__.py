"""From a study to a folder of results, in parallel runs that can be resumed."""
