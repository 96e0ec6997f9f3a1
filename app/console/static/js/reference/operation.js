// One route of the API.

import { el } from "../dom.js";
import { badge, prose } from "../ui/parts.js";
import { table } from "../ui/tables.js";
import { fieldsOf, fieldsTable, typeOf } from "./types.js";

const TONES = { GET: "info", POST: "good", PUT: "warning", PATCH: "warning", DELETE: "error" };

export const routeName = ({ method, path }) => [
  badge(method, TONES[method]),
  " ",
  el("code", path),
];

/** The named type that `schema` is, or may be. */
function resolved(schema, types) {
  const reference = [schema, ...(schema.anyOf ?? [])].find((each) => each.$ref);
  return reference && types[reference.$ref.split("/").at(-1)];
}

function command({ method, path, security }, body) {
  const parts = [
    `curl ${method === "GET" ? "" : `-X ${method} `}"$HALFSPACE_URL${path}"`,
    security && '-H "Authorization: Bearer $HALFSPACE_TOKEN"',
    body,
  ];
  return el("pre", { tabindex: 0 }, parts.filter(Boolean).join(" \\\n    "));
}

function request(operation, types) {
  const [content] = Object.values(operation.requestBody?.content ?? {});
  if (!content) return command(operation);
  const type = resolved(content.schema, types);
  if (!type) return command(operation, "-T FILE");
  const example = type.examples ? `'${JSON.stringify(type.examples[0])}'` : "@body.json";
  return [command(operation, `-d ${example}`), fieldsTable("Body field", fieldsOf(type))];
}

function replies({ responses }) {
  const body = ([, { content = {} }]) =>
    Object.entries(content).map(([media, { schema }]) =>
      media.endsWith("json") ? typeOf(schema) : media,
    );
  const columns = [
    { title: "Status", cell: ([status]) => status },
    { title: "Body", cell: body },
    { title: "Meaning", cell: ([, { description }]) => prose(description) },
  ];
  const all = Object.entries(responses);
  const errors = all.filter(([status]) => status >= 400);
  return [
    table(
      "Replies",
      columns,
      all.filter(([status]) => status < 400),
    ),
    errors.length > 0 && el("details", el("summary", "Errors"), table("Errors", columns, errors)),
  ];
}

export function operationView(operation, types) {
  const parameters = (operation.parameters ?? []).filter((parameter) => parameter.in === "query");
  return el(
    "article.card",
    { id: operation.operationId },
    el("header", el("h3", routeName(operation)), el("p.lead", prose(operation.description))),
    request(operation, types),
    parameters.length > 0 && fieldsTable("Query parameter", parameters),
    replies(operation),
  );
}
