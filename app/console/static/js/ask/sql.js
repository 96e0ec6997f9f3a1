// Names and values as SQL.

// The words that a condition reserves, and those that could be misread in a statement.
const KEYWORDS = new Set(
  (
    "AND BETWEEN FALSE ILIKE IN IS LIKE NOT NULL OR TRUE " +
    "ALL AS BY CASE DISTINCT FROM GROUP HAVING JOIN LIMIT ORDER SELECT UNION WHERE"
  ).split(" "),
);

export function spellName(name) {
  const bare = /^[\p{L}_][\p{L}\d_]*$/u.test(name) && !KEYWORDS.has(name.toUpperCase());
  return bare ? name : `"${name.replaceAll('"', '""')}"`;
}

export const spellText = (text) => `'${text.replaceAll("'", "''")}'`;

/** A whole SELECT, perhaps after comments, and not a condition on a column named `select`. */
export function isStatement(text) {
  const start = text.replace(/--.*|\/\*[^]*?(\*\/|$)/g, " ").trimStart();
  return /^select\b(?!\s*([=<>!]|(in|is|not|between|i?like)\b))/i.test(start);
}

/** A request's body in one line, for people. */
export function spellQuery({ sql, where, group_by: groups }) {
  if (sql) return sql;
  const grouping = groups?.length ? ` GROUP BY ${groups.map(spellName).join(", ")}` : "";
  return (where?.trim() || "TRUE") + grouping;
}
