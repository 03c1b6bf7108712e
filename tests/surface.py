"""The public interface, one line for each thing that a program may rely on.

Run this at a release to write that release's fixture.
"""

import contextlib
import dataclasses
import inspect
import io
import re

import ionmodels as im
from ionmodels._cli import main


def arguments(name, function):
    parameters = inspect.signature(function).parameters.values()
    for position, parameter in enumerate(p for p in parameters if p.name != "self"):
        place = {parameter.KEYWORD_ONLY: "by name", parameter.VAR_KEYWORD: "any name"}
        default = "required" if parameter.default is parameter.empty else repr(parameter.default)
        if not parameter.name.startswith("_"):
            where = place.get(parameter.kind, f"at {position}")
            yield f"{name}({parameter.name}) {where}: {default}"


def members(name, kind):
    if issubclass(kind, Exception):
        yield from (f"{name} is a {base.__name__}" for base in kind.__mro__[1:-2])
        return
    yield from arguments(name, kind)
    fields = {field.name for field in dataclasses.fields(kind)}
    for member in sorted(m for m in fields | set(dir(kind)) if not m.startswith("_")):
        is_method = inspect.isfunction(getattr(kind, member, None))
        yield f"{name}.{member}" + "()" * is_method
        if is_method:
            yield from arguments(f"{name}.{member}", getattr(kind, member))


def python():
    for module in im, im.paper:
        for short in module.__all__:
            name, value = f"{module.__name__}.{short}", getattr(module, short)
            yield name
            if inspect.isclass(value):
                yield from members(name, value)
            elif inspect.isfunction(value):
                yield from arguments(name, value)


def usage(*command):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([*command, "--help"])
    return text.getvalue()


def command_line():
    yield from (f"ionmodels {flag}" for flag in re.findall(r"^  (--\w+)", usage(), re.M))
    for command in re.findall(r"^    (\w+) ", usage(), re.M):
        text = " ".join(usage(command).partition("\n\n")[0].split()[3:])
        flag = r"(\[?)(--?[\w-]+)((?: [A-Z{][^\s\]]*)?(?: \[\w+ \.\.\.\])?)\]?"
        for optional, name, values in re.findall(flag, text):
            taken = " with values" if "..." in values else " with a value" if values else ""
            yield f"ionmodels {command} {name}{taken}" + ": required" * (not optional)
            choices = re.findall(r"\w+", values) if "{" in values else []
            yield from (f"ionmodels {command} {name} {choice}" for choice in choices)
        yield f"ionmodels {command} {' '.join(re.sub(flag, '', text).split())}".strip()


def lines():
    return [*python(), *command_line()]


if __name__ == "__main__":
    print("\n".join(lines()))
