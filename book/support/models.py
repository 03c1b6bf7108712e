"""How the built-in models are drawn, and how they relate."""

import ionmodels as im

_CHAIN = {"C1": (0, 0), "C2": (1, 0), "C3": (2, 0), "O": (3, 0)}
POSITIONS = {
    "beattie": {"C": (0, 0), "O": (1, 0), "IC": (0, 1), "I": (1, 1)},
    "wang": _CHAIN | {"I": (3, 1)},
    "combined": _CHAIN | {"I": (3, 1), "IC": (2, 1)},
}

_BEATTIE = im.load_model("beattie").parameters
_STANDS_FOR = {"p1": "q5 r5", "p2": "q6 r6", "p3": "q7 r7", "p4": "q8 r8"}
_STANDS_FOR |= {"p5": "q1 r1", "p6": "q2 r2", "p7": "q9 r3", "p8": "q10 r4"}

# Parameters that turn the combined model into each of the others.
REDUCTIONS = {
    "wang": {"r1": 0.0, "r7": 0.0},
    "beattie": {"kb": 0.0}
    | {q: _BEATTIE[p] for p, names in _STANDS_FOR.items() for q in names.split()},
}
