"""Expression trees as the machine instructions of one function, for Numba to compile.

We write LLVM's instructions straight from the trees, as Numba's manual describes under "Extending
Numba". So there is no source text at any stage, and nothing that a model file says can run as code.
It is also quick: Numba would take many seconds to infer types for a heart cell's equations.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from llvmlite import ir

from .._model.expressions.tree import COMPARISONS, Node, walk
from .._solver.kernels.simd import LANES, emit_exp

_FLOAT = ir.DoubleType()
_VECTOR = ir.VectorType(_FLOAT, LANES)
_INDEX = ir.IntType(32)
# A product and a sum may become one instruction, and a quotient may use a reciprocal.
_FLAGS = ["contract", "arcp"]
_EXPONENT_LIMITS = -700.0, 700.0  # within which an exponential is still a float
_HIGHEST_POWER = 16  # that is found by multiplying

_ARITHMETIC: dict[str, Callable[..., ir.Value]] = {
    "+": ir.IRBuilder.fadd,
    "-": ir.IRBuilder.fsub,
    "*": ir.IRBuilder.fmul,
    "/": ir.IRBuilder.fdiv,
    "neg": ir.IRBuilder.fneg,
}
# Functions by their names in LLVM, or else in C's library.
_FUNCTIONS = {
    "^": "llvm.pow.f64",
    "log": "llvm.log.f64",
    "sqrt": "llvm.sqrt.f64",
    "abs": "llvm.fabs.f64",
    "floor": "llvm.floor.f64",
    "ceil": "llvm.ceil.f64",
    "sin": "sin",
    "cos": "cos",
    "tan": "tan",
    "asin": "asin",
    "acos": "acos",
    "atan": "atan",
}


def write_trees(
    builder: ir.IRBuilder, roots: Sequence[Node], known: Mapping[Node, ir.Value]
) -> list[ir.Value]:
    """Write the instructions that compute each root, from the nodes that are ``known``.

    Exponentials take most of the time, so we compute eight at once. That needs rounds: each has the
    exponentials whose arguments are ready, and then all that follows from those.
    """
    values = dict(known)
    for exponentials, others in _rounds(roots, known):
        for first in range(0, len(exponentials), LANES):
            group = exponentials[first : first + LANES]
            exponents = [values[node.args[0]] for node in group]
            values.update(zip(group, _exponentials(builder, exponents), strict=True))
        for node in others:
            values[node] = _operation(builder, node, [values[arg] for arg in node.args])
    return [values[root] for root in roots]


def _rounds(
    roots: Sequence[Node], known: Mapping[Node, ir.Value]
) -> list[tuple[list[Node], list[Node]]]:
    """The exponentials of each round, and then its other nodes, each after its arguments."""
    nodes = walk(*roots)
    needed = set(roots)
    for node in reversed(nodes):
        if node in needed and node not in known:
            needed.update(node.args)

    round_of = dict.fromkeys(known, 0)
    rounds: dict[int, tuple[list[Node], list[Node]]] = defaultdict(lambda: ([], []))
    for node in nodes:
        if node in needed and node not in known:
            latest = max((round_of[arg] for arg in node.args), default=0)
            if node.op == "exp":
                round_of[node] = latest + 1
                rounds[latest + 1][0].append(node)
            else:
                round_of[node] = latest
                rounds[latest][1].append(node)
    return [rounds[index] for index in sorted(rounds)]


def _exponentials(builder: ir.IRBuilder, exponents: Sequence[ir.Value]) -> list[ir.Value]:
    """The exponentials of up to eight values."""
    vector = ir.Constant(_VECTOR, [0.0] * LANES)
    for lane, exponent in enumerate(exponents):
        vector = builder.insert_element(vector, exponent, _INDEX(lane))
    vector = emit_exp(builder, vector, _EXPONENT_LIMITS)
    return [builder.extract_element(vector, _INDEX(lane)) for lane in range(len(exponents))]


def _operation(builder: ir.IRBuilder, node: Node, args: Sequence[ir.Value]) -> ir.Value:
    """The value of one node. As in the trees, true is 1 and false is 0."""
    op = node.op
    if op == "number":
        return _FLOAT(node.value)
    if op in _ARITHMETIC:
        return _ARITHMETIC[op](builder, *args, flags=_FLAGS)
    if op == "^" and node.args[1].value in range(1, _HIGHEST_POWER + 1):
        product = args[0]
        for _ in range(int(node.args[1].value) - 1):
            product = builder.fmul(product, args[0])
        return product
    if op in _FUNCTIONS:
        return builder.call(_declared(builder.module, _FUNCTIONS[op], len(args)), args)
    if op in COMPARISONS:
        return builder.uitofp(builder.fcmp_ordered(op, *args), _FLOAT)

    is_true = [builder.fcmp_unordered("!=", arg, _FLOAT(0)) for arg in args]
    if op == "if":
        return builder.select(is_true[0], args[1], args[2])
    logic = {"and": builder.and_, "or": builder.or_, "not": builder.not_}
    return builder.uitofp(logic[op](*is_true), _FLOAT)


def _declared(module: ir.Module, name: str, arguments: int) -> ir.Function:
    if name in module.globals:
        return module.globals[name]
    return ir.Function(module, ir.FunctionType(_FLOAT, [_FLOAT] * arguments), name)
