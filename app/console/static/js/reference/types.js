// JSON Schema, as the OpenAPI document uses it, in words and links.

import { el } from "../dom.js";
import { number } from "../format.js";
import { prose } from "../ui/parts.js";
import { table } from "../ui/tables.js";

const LIMITS = {
  minimum: "at least",
  exclusiveMinimum: "above",
  maximum: "at most",
  exclusiveMaximum: "below",
  minLength: "length at least",
  maxLength: "length at most",
  minItems: "items at least",
  maxItems: "items at most",
};

const joined = (parts, separator) => parts.map((part, index) => [index > 0 && separator, part]);
const literal = (value) => el("code", JSON.stringify(value));

export const typeAnchor = (name) => `type-${name}`;

/** FastAPI calls a generic model Page_Line_. */
export const typeName = (name) => name.replace(/^(\w+?)_(\w+)_$/, "$1 of $2");

export function typeOf(schema = {}) {
  const choices = schema.anyOf ?? schema.oneOf;
  if (schema.$ref) {
    const name = schema.$ref.split("/").at(-1);
    return el("a", { href: `#${typeAnchor(name)}` }, typeName(name));
  }
  if (choices) return joined(choices.map(typeOf), " or ");
  if ("const" in schema) return literal(schema.const);
  if (schema.enum) return joined(schema.enum.map(literal), " or ");
  if (schema.prefixItems) return ["[", joined(schema.prefixItems.map(typeOf), ", "), "]"];
  if (schema.type === "array") return ["list of ", typeOf(schema.items)];
  if (typeof schema.additionalProperties === "object") {
    return ["map to ", typeOf(schema.additionalProperties)];
  }
  return schema.format ?? schema.type ?? "any";
}

function rules(schema) {
  const merged = Object.assign({}, ...(schema.anyOf ?? []), schema);
  const limits = Object.keys(LIMITS).filter((name) => name in merged);
  // A number too small or too near 1 must not be rounded to another.
  const spell = (figure) => (Number.isInteger(figure) ? number(figure) : String(figure));
  return [
    ...limits.map((name) => `${LIMITS[name]} ${spell(merged[name])}`),
    merged.pattern && ["matches ", el("code", merged.pattern)],
    (merged.default ?? null) !== null && ["by default ", literal(merged.default)],
  ].filter(Boolean);
}

/** `fields` are {name, schema, required, description?}. */
export function fieldsTable(label, fields) {
  const meaning = ({ schema, description }) => [
    prose(description ?? schema.description),
    rules(schema).length > 0 && el("small", joined(rules(schema), "; ")),
  ];
  const columns = [
    {
      title: label,
      cell: ({ name, required }) => [el("code", name), required && el("small", "required")],
    },
    { title: "Type", cell: ({ schema }) => typeOf(schema) },
    { title: "Meaning", cell: meaning },
  ];
  return table(label, columns, fields);
}

export const fieldsOf = ({ properties = {}, required = [] }) =>
  Object.entries(properties).map(([name, schema]) => ({
    name,
    schema,
    required: required.includes(name),
  }));
