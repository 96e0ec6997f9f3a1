"""The public Python names of a release, and what today's code has broken of them.

A name is described as `attribute`, `= VALUE` (of an enum), `def(...)`, `async def(...)` or
`class(...) < BASES`. A default that is not a plain literal is written `...`.
"""

import ast
import enum
import inspect
import pkgutil
from functools import cached_property
from importlib import import_module
from inspect import Parameter

PACKAGES = ("app", "mechanism")
_POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
_NAMED = (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)
_STARRED = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def modules(packages=PACKAGES):
    for package in map(import_module, packages):
        yield package
        for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if "._" not in found.name:
                yield import_module(found.name)


def describe(module, source=None):
    described = {}
    defined = _defined(ast.parse(source or inspect.getsource(module)).body)
    for name in dict.fromkeys([*defined, *getattr(module, "__all__", ())]):
        if name.startswith("_") or not hasattr(module, name):
            continue
        value = getattr(module, name)
        if defined.get(name) is ast.ClassDef:
            described[name] = _class(value)
            described |= {f"{name}.{member}": text for member, text in _members(value)}
        elif defined.get(name) in (ast.FunctionDef, ast.AsyncFunctionDef):
            described[name] = _function(value)
        else:
            described[name] = "attribute"
    return described


def _defined(statements):
    found = {}
    for node in statements:
        if isinstance(node, ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef):
            found[node.name] = type(node)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                names = (n for n in ast.walk(target) if isinstance(n, ast.Name))
                found |= {n.id: ast.Assign for n in names if isinstance(n.ctx, ast.Store)}
        elif isinstance(node, ast.If):
            found |= _defined(node.body + node.orelse)
    return found


def _ours(cls):
    return cls.__module__.partition(".")[0] in PACKAGES


def _class(cls):
    makes = any({"__init__", "__new__"} & vars(c).keys() for c in _homes(cls))
    makes |= hasattr(cls, "model_fields")
    abstract = issubclass(cls, enum.Enum) or getattr(cls, "_is_protocol", False)
    bases = [
        f"{base.__module__}:{base.__name__}"
        for base in cls.__mro__[1:]
        if (_ours(base) or issubclass(base, Exception)) and base.__name__.isalnum()
    ]
    call = "class" + (_parameters(cls) if makes and not abstract else "")
    return f"{call} < {' '.join(bases)}" if bases else call


def _homes(cls):
    """The class, and the private bases whose members have no other public name."""
    return [cls, *(b for b in cls.__mro__[1:] if _ours(b) and b.__name__.startswith("_"))]


def _members(cls):
    if issubclass(cls, enum.Enum):
        yield from ((member.name, f"= {member.value!r}") for member in cls)
    for home in reversed(_homes(cls)):
        for name in [*inspect.get_annotations(home), *vars(home)]:
            value = vars(home).get(name)
            if isinstance(value, staticmethod | classmethod) or inspect.isfunction(value):
                if not name.startswith("_") or name in ("__call__", "__iter__", "__len__"):
                    yield name, _function(getattr(cls, name))
            elif not name.startswith(("_", "model_config")) and not isinstance(value, enum.Enum):
                yield name, "attribute"


def _function(function):
    return f"{'async ' * inspect.iscoroutinefunction(function)}def{_parameters(function)}"


def _parameters(function):
    bare = [
        each.replace(annotation=Parameter.empty, default=_literal(each.default))
        for each in inspect.signature(function).parameters.values()
    ]
    return str(inspect.Signature(bare)).replace("=Ellipsis", "=...")


def _literal(value):
    plain = type(value) in (type(None), bool, int, str) or value is Parameter.empty
    return value if plain or (type(value) is float and abs(value) < float("inf")) else ...


def broken(module, described):
    """A line for each released name of `module` that a program can no longer use as it did."""
    return [
        f"{name}: {fault} (released as {text})"
        for name, text in described.items()
        for fault in _faults(module, name, text)
    ]


def _faults(module, name, text):
    owner, _, member = name.rpartition(".")
    holder = getattr(module, owner, None) if owner else module
    if holder is None:
        return  # the class's own line reports it
    if not hasattr(holder, member):
        if not (owner and text == "attribute" and _set_on_instances(holder, member)):
            yield "is gone"
        return
    value = getattr(holder, member)
    if text == "attribute":
        if owner and inspect.isfunction(value):
            yield "is now a method"
    elif text.startswith("="):
        if f"= {value.value!r}" != text:
            yield f"is now {value.value!r}"
    elif not callable(value) or isinstance(value, property | cached_property):
        yield "cannot be called"
    else:
        yield from _call_faults(value, text)


def _set_on_instances(cls, member):
    code = getattr(cls.__init__, "__code__", None)
    declared = any(member in inspect.get_annotations(base) for base in cls.__mro__)
    return declared or (code is not None and member in code.co_names)


def _call_faults(value, text):
    call, _, bases = text.partition(" < ")
    if call.startswith("class") and not isinstance(value, type):
        yield "is no longer a class"
        return
    for base in bases.split():
        if pkgutil.resolve_name(base) not in value.__mro__:
            yield f"is no longer a {base}"
    if call.startswith("async") != inspect.iscoroutinefunction(value):
        yield "has changed between def and async def"
    if parameters := call.partition("(")[2]:
        released = inspect.signature(eval(f"lambda {parameters[:-1]}: None"))
        yield from _signature_faults(released.parameters, inspect.signature(value).parameters)


def _signature_faults(old, new):
    kinds = {each.kind for each in new.values()}
    in_order = [each for each in new.values() if each.kind in _POSITIONAL]
    matched = set()
    for position, was in enumerate(old.values()):
        if was.kind in _STARRED:
            if was.kind not in kinds:
                yield f"{was} is gone"
            continue
        by_place = in_order[position] if position < len(in_order) else None
        now = by_place if was.kind in _POSITIONAL else new.get(was.name)
        if now is None:
            passed_on = (was.kind not in _POSITIONAL or Parameter.VAR_POSITIONAL in kinds) and (
                was.kind not in _NAMED or Parameter.VAR_KEYWORD in kinds
            )
            if not passed_on:
                yield f"{was.name} is gone, or can no longer be passed by position"
        elif was.kind in _NAMED and (now.name != was.name or now.kind not in _NAMED):
            yield f"{was.name} has moved or lost its name"
        elif was.default is not Parameter.empty and now.default is Parameter.empty:
            yield f"{was.name} is now required"
        elif was.default not in (Parameter.empty, ..., _literal(now.default)):
            yield f"the default of {was.name} is now {now.default!r}"
        matched.add(now and now.name)
    for now in new.values():
        if (
            now.name not in {*matched, *old}
            and now.kind not in _STARRED
            and now.default is now.empty
        ):
            yield f"the new {now.name} has no default"
