// The API reference, drawn from the server's OpenAPI document.

import { get } from "../api.js";
import { el, fill } from "../dom.js";
import { pageHeader, prose } from "../ui/parts.js";
import { failure, loading } from "../ui/states.js";
import { operationView, routeName } from "./operation.js";
import { fieldsOf, fieldsTable, typeAnchor, typeName } from "./types.js";

const page = document.getElementById("page");

/** [title, operations] for each tag, in the document's order. */
function sections(paths) {
  const all = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, rest]) => ({
      ...rest,
      path,
      method: method.toUpperCase(),
    })),
  );
  const tags = [...new Set(all.map(({ tags: [tag] }) => tag))];
  return tags.map((tag) => [
    tag[0].toUpperCase() + tag.slice(1),
    all.filter((each) => each.tags[0] === tag),
  ]);
}

const typeView = ([name, type]) =>
  el(
    "article.card",
    { id: typeAnchor(name) },
    el(
      "header",
      el("h3", typeName(name)),
      type.description && el("p.lead", prose(type.description)),
    ),
    fieldsTable("Field", fieldsOf(type)),
  );

function reference({ info, paths, components: { schemas } }) {
  const groups = sections(paths);
  const entry = (operation) =>
    el("li", el("a", { href: `#${operation.operationId}` }, routeName(operation)));
  const contents = groups.map(([title, operations]) => [
    el("h2", title),
    el("ul", operations.map(entry)),
  ]);
  const routes = groups.map(([title, operations]) => [
    el("h2", title),
    operations.map((operation) => operationView(operation, schemas)),
  ]);
  return [
    pageHeader(`API reference, version ${info.version}`, prose(info.description)),
    el(
      "div.reference",
      el(
        "nav.contents",
        { "aria-label": "Routes" },
        contents,
        el("h2", el("a", { href: "#types" }, "Types")),
      ),
      el(
        "div.stack",
        { id: "routes" },
        routes,
        el("h2", { id: "types" }, "Types"),
        Object.entries(schemas).map(typeView),
      ),
    ),
  ];
}

async function show() {
  fill(page, loading());
  try {
    fill(page, reference(await get("openapi.json")));
    // The browser looked for the address's target before it existed.
    document.getElementById(location.hash.slice(1))?.scrollIntoView();
  } catch (error) {
    fill(page, failure(error, show));
  }
}

show();
