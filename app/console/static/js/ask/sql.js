// Names and values as SQL.

import { selectsIn } from "./clauses.js";

// The words that a statement would not take for a name.
const KEYWORDS = new Set(
  (
    "ALL ALTER AND ANY ARRAY AS ASC BETWEEN BY CASE CAST CREATE CROSS CUBE CURRENT_CATALOG " +
    "CURRENT_DATE CURRENT_TIME CURRENT_TIMESTAMP CURRENT_USER DESC DISTINCT DROP ELSE END EXCEPT " +
    "FALSE FETCH FOR FORCE FROM GLOB GRANT GROUP HAVING IF ILIKE IN INNER INSERT INSTALL INTERSECT " +
    "INTERVAL INTO IS JOIN LAMBDA LATERAL LIKE LIMIT LIST LOCALTIME LOCALTIMESTAMP LOCK MAP NOT " +
    "NOTNULL NULL NULLABLE OBJECT OFFSET ON ONLY OR ORDER OUTER POSITIONAL QUALIFY RANGE REGEXP " +
    "RETURNING REVOKE RLIKE ROLLBACK ROLLUP ROW SELECT SESSION_USER STRUCT SUMMARIZE TABLE " +
    "TABLESAMPLE THEN TRUE UNION USING VALUES WHEN WHERE WINDOW WITH XOR"
  ).split(" "),
);

export function spellName(name) {
  const bare = /^[\p{L}_][\p{L}\d_]*$/u.test(name) && !KEYWORDS.has(name.toUpperCase());
  return bare ? name : `"${name.replaceAll('"', '""')}"`;
}

export const spellText = (text) => `'${text.replaceAll("'", "''")}'`;

const uncommented = (text) => text.replace(/--.*|\/\*[^]*?(\*\/|$)/g, " ").trim();

// Statements that are not answered are listed too, so that the server refuses them for what they are.
const STATEMENT =
  /^[(\s]*(select|with|from|values|explain|show|describe|insert|update|delete|create|drop)\b(?!\s*([=<>!]|(in|is|not|between|i?like)\b))/i;

/** A whole statement, perhaps after comments, and not a condition on a column named `select`. */
export const isStatement = (text) => STATEMENT.test(uncommented(text));

/** A condition, which may end in its own GROUP BY, as the [start, end] of each of those parts. */
export function partsOf(condition) {
  const lead = "SELECT WHERE ";
  const [{ where, group }] = selectsIn(lead + condition);
  const shifted = (clause) => clause?.map((at) => Math.max(at - lead.length, 0));
  return { where: shifted(where), group: shifted(group) };
}

/** The statement that counts a condition's rows by groups, and the condition's offset in it. */
export function counting(dataset, condition, groups) {
  const { where, group } = partsOf(condition);
  const keys = group ? [condition.slice(...group).trim()] : groups.map(spellName);
  const name = keys.some((key) => key.toLowerCase() === "n") ? "" : " AS n";
  const start = `SELECT ${[...keys, `COUNT(*)${name}`].join(", ")}\nFROM ${spellName(dataset)}`;
  const text = uncommented(condition) && condition.replace(/[;\s]+$/, "");
  const lead = start + (uncommented(condition.slice(...where)) ? "\nWHERE " : text && "\n");
  const grouping = keys.length && !group ? `\nGROUP BY ${keys.join(", ")}` : "";
  return { sql: lead + text + grouping, offset: [...lead].length };
}

/** A request's body in one line, for people. */
export function spellQuery({ sql, where, group_by: groups, params, sampling, abridged }) {
  if (sql) {
    const terms = [params && JSON.stringify(params), sampling && "with sampling error"];
    return [sql, ...terms.filter(Boolean)].join("\n-- ");
  }
  if (abridged) return abridged;
  const grouping = groups?.length ? ` GROUP BY ${groups.map(spellName).join(", ")}` : "";
  return (where?.trim() || "TRUE") + grouping;
}
