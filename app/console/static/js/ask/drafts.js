// Each dataset's query outlasts a reload, and so does typed text that something else replaced.
// A query is what the history holds: {sql, params, spend, …} or {where, group_by}.

import { keep, kept } from "../session.js";

const MOST_EARLIER = 5;

export function draftOf(dataset) {
  const key = `draft.${dataset}`;
  let { query = {}, typed = false, earlier = [] } = kept(key) ?? {};
  const store = () => keep(key, { query, typed, earlier });
  return {
    query: () => query,
    hasEarlier: () => earlier.length > 0,
    edit(edited) {
      typed ||= (edited.sql ?? edited.where) !== (query.sql ?? query.where);
      query = edited;
      store();
    },
    replace(other) {
      if (typed && (query.sql ?? query.where)) earlier = [...earlier, query].slice(-MOST_EARLIER);
      [query, typed] = [other, false];
      store();
    },
    restore() {
      [query, typed] = [earlier.pop(), true];
      store();
    },
  };
}
