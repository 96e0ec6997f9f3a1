"""The commands, arguments and flags of a release, and what today's code has broken of them."""

import enum
from typing import Literal, get_args, get_origin

import typer

_UNSET = {"required": False, "flag": False, "multiple": False, "envvar": None, "default": None}


def describe(cli):
    """By command, then by flag. An argument goes by its position, since its name is never typed."""
    group = typer.main.get_command(cli)
    return {name: _parameters(command) for name, command in [("", group), *group.commands.items()]}


def _parameters(command):
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    described = {f"#{place}": _parameter(each) for place, each in enumerate(arguments, 1)}
    for option in command.params:
        if option not in arguments:
            described |= {flag: _parameter(option) for flag in option.opts}
            described |= {
                flag: _parameter(option) | {"off": True} for flag in option.secondary_opts
            }
    return described


def _parameter(parameter):
    default = parameter.default() if callable(parameter.default) else parameter.default
    kind = getattr(parameter, "type", parameter)  # older Typers keep a Click type there
    facts = {
        "required": parameter.required,
        "flag": getattr(parameter, "is_flag", False),
        "multiple": parameter.multiple or parameter.nargs == -1,
        "envvar": parameter.envvar,
        "default": default.value if isinstance(default, enum.Enum) else default,
        "choices": _choices(parameter) or None,
        "min": getattr(kind, "min", None),
        "max": getattr(kind, "max", None),
    }
    return {fact: value for fact, value in facts.items() if value is not _UNSET.get(fact)}


def _choices(parameter):
    if hasattr(parameter, "type"):
        return sorted(map(str, getattr(parameter.type, "choices", ())))
    annotation = parameter.type_descriptor.annotation
    if isinstance(annotation, enum.EnumType):
        return sorted(member.value for member in annotation)
    return sorted(get_args(annotation)) if get_origin(annotation) is Literal else []


def broken(released, today):
    faults = []
    for command, parameters in released.items():
        if command not in today:
            faults.append(f"{command} is gone")
            continue
        for name, was in parameters.items():
            now = today[command].get(name)
            changed = ["is gone"] if now is None else _changes(was, now)
            faults += [f"{command} {name} {change}" for change in changed]
        faults += [
            f"{command} {name} is now required"
            for name, now in today[command].items()
            if now.get("required") and not parameters.get(name, {}).get("required")
        ]
    return faults


def _changes(was, now):
    for fact in ("flag", "off"):
        if was.get(fact) != now.get(fact):
            yield "is now another kind of flag"
    for fact in ("multiple", "envvar", "default"):
        if fact in was and was[fact] != now.get(fact):
            yield f"has another {fact}: {now.get(fact)!r}"
    if "choices" in now and not ("choices" in was and {*was["choices"]} <= {*now["choices"]}):
        yield "has fewer choices"
    for bound, sign in (("min", 1), ("max", -1)):
        if bound in now and (bound not in was or sign * now[bound] > sign * was[bound]):
            yield f"has a tighter {bound}"
