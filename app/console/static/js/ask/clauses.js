// Where the clauses of a statement lie. It may be half typed, so nothing here can fail.

const QUOTED = /'(?:[^']|'')*'?|"(?:[^"]|"")*"?|--.*|\/\*[^]*?(?:\*\/|$)/g;
const BOUNDARY =
  /[();]|\b(select(?:\s+distinct)?|(?<!distinct\s+)from|where|(?:group|order)\s+by|having|window|qualify|limit|offset|union)\b/gi;

/** Text of the same length, in which what is quoted is `_` and a comment is `#`. */
export const masked = (text) =>
  text.replace(QUOTED, (found) => (/^['"]/.test(found) ? "_" : "#").repeat(found.length));

/**
 * For each SELECT, its clauses by their first words: {select, from, where, group, …}. Each is the
 * [start, end] of what follows those words, without a comment at its end.
 */
export function selectsIn(text) {
  const mask = masked(text);
  const selects = [];
  const depths = [{}];
  function close(at) {
    const { clause } = depths.at(-1);
    if (!clause) return;
    while (at > clause[0] && /[\s#]/.test(mask[at - 1])) at--;
    clause.push(at);
    depths.at(-1).clause = null;
  }
  for (const { 0: found, 1: words, index } of mask.matchAll(BOUNDARY)) {
    if (found === "(") {
      depths.push({});
      continue;
    }
    close(index);
    if (found === ")" && depths.length > 1) depths.pop();
    const [here, name] = [depths.at(-1), words?.toLowerCase().split(/\s/)[0]];
    if (name === "select") selects.push((here.select = {}));
    if (name && here.select) here.clause = here.select[name] = [index + found.length];
  }
  for (; depths.length; depths.pop()) close(mask.length);
  return selects;
}
