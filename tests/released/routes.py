"""The OpenAPI document of a release, and what today's has broken of it.

Every request that was valid must still be, and every field of a reply must still come, with its
type. Replies may gain fields, values of an enum, and kinds of object in a union.
"""

_PROSE = {"title", "description", "summary", "examples", "example", "tags", "info"}
_FLOORS = ("minimum", "exclusiveMinimum", "minLength", "minItems")
_CEILINGS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems")


def describe(node, holds_names=False):
    """The document without its prose."""
    if isinstance(node, list):
        return [describe(each) for each in node]
    if not isinstance(node, dict):
        return node
    return {
        key: describe(value, key == "properties" and not holds_names)
        for key, value in node.items()
        if holds_names or key not in _PROSE
    }


def broken(released, today):
    comparison = _Comparison(released, today)
    return sorted(
        {
            f"{method.upper()} {path}{fault}"
            for path, methods in released["paths"].items()
            for method, was in methods.items()
            for fault in comparison.operation(was, today["paths"].get(path, {}).get(method))
        }
    )


class _Comparison:
    def __init__(self, released, today):
        self._released, self._today = released, today

    def operation(self, was, now):
        if now is None:
            yield " is gone"
            return
        for fact in ("operationId", "security"):
            if was.get(fact) != now.get(fact):
                yield f" has another {fact}"
        yield from self._schema(_parameters(was), _parameters(now), " parameters", sent=True)
        old, new = was.get("requestBody", {}), now.get("requestBody", {})
        if new.get("required") and not old.get("required"):
            yield " now needs a body"
        yield from self._content(old, new, " body", sent=True)
        for status, reply in was["responses"].items():
            if status not in now["responses"]:
                yield f" {status} is gone"
            else:
                yield from self._content(reply, now["responses"][status], f" {status}", sent=False)

    def _content(self, was, now, where, sent):
        for media, old in was.get("content", {}).items():
            if (new := now.get("content", {}).get(media)) is None:
                yield f"{where} is no longer {media}"
            else:
                yield from self._schema(old.get("schema", {}), new.get("schema", {}), where, sent)

    def _schema(self, was, now, where, sent):
        olds, news = list(_forms(was, self._released)), list(_forms(now, self._today))
        for old in olds:
            attempts = [list(self._form(old, new, where, sent)) for new in news if _akin(old, new)]
            yield from min(attempts, key=len, default=[f"{where} is no longer {old.get('type')}"])
        types = {old.get("type") for old in olds}
        if not sent and None not in types:
            for added in {new.get("type") for new in news} - types:
                yield f"{where} may now be {added}"
        if sent and was.get("default") is not None and was["default"] != now.get("default"):
            yield f"{where} has another default"

    def _form(self, was, now, where, sent):
        old_values, new_values = _values(was), _values(now)
        if new_values and (old_values - new_values if old_values else sent):
            yield f"{where} has fewer values"
        if sent:
            yield from (f"{where} has a tighter {limit}" for limit in _tightened(was, now))
        old_needs, new_needs = set(was.get("required", ())), set(now.get("required", ()))
        for name in new_needs - old_needs if sent else old_needs - new_needs:
            yield f"{where}.{name} is now {'required' if sent else 'optional'}"
        for name, old in was.get("properties", {}).items():
            if (new := now.get("properties", {}).get(name)) is None:
                yield f"{where}.{name} is gone"
            else:
                yield from self._schema(old, new, f"{where}.{name}", sent)
        for key in ("items", "additionalProperties"):
            if isinstance(was.get(key), dict) and isinstance(now.get(key), dict):
                yield from self._schema(was[key], now[key], f"{where}[]", sent)
        pairs = zip(was.get("prefixItems", ()), now.get("prefixItems", ()), strict=False)
        for old, new in pairs:
            yield from self._schema(old, new, f"{where}[]", sent)


def _parameters(operation):
    """As the schema of one object."""
    named = {f"{each['in']}:{each['name']}": each for each in operation.get("parameters", ())}
    return {
        "properties": {name: each["schema"] for name, each in named.items()},
        "required": [name for name, each in named.items() if each.get("required")],
    }


def _forms(schema, document):
    if "$ref" in schema:
        name = schema["$ref"].rpartition("/")[2]
        yield from _forms(document["components"]["schemas"][name], document)
    elif alternatives := schema.get("anyOf") or schema.get("oneOf"):
        for alternative in alternatives:
            yield from _forms(alternative, document)
    else:
        yield schema


def _akin(was, now):
    types = was.get("type"), now.get("type")
    return types[1] in (types[0], None) or types == ("integer", "number")


def _values(schema):
    return {schema["const"]} if "const" in schema else set(schema.get("enum", ()))


def _tightened(was, now):
    for limit in (*_FLOORS, *_CEILINGS):
        sign = 1 if limit in _FLOORS else -1
        if limit in now and (limit not in was or sign * now[limit] > sign * was[limit]):
            yield limit
    for limit in ("pattern", "format"):
        if now.get(limit, was.get(limit)) != was.get(limit):
            yield limit
    if now.get("additionalProperties") is False and was.get("additionalProperties") is not False:
        yield "additionalProperties"
