"""The files of particular programs, with a module for each. Every reader returns `Contents`."""
