"""Tables of numbers, whichever program wrote them.

`text` and `workbook` parse a file into `columns`. `contents` sorts those into `channels` and
`sweeps`, as the user's `options` ask. `samples` and `segments` make a protocol of their voltages.
"""
