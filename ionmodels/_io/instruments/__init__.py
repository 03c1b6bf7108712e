"""The files of particular programs, with a module or a folder for each.

A reader gives a file's samples as the `Contents` of `tables`. A protocol with no samples is the
exception: Myokit's is read as a `Protocol`, and Nanion's as the text of its table of segments.
"""
