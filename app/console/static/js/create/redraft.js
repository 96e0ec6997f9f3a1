// Drafting again when the admin says whom to protect. A draft leaves out what only a few people
// have, so one that counted other people, or rows, may list what belongs to one person.

import { fill } from "../dom.js";
import { failure, notice } from "../ui/states.js";
import { acceptsNewDraft } from "./consent.js";

const REDRAFTED = "The columns were drafted again for this choice. Look them over.";

/** `form` has `editor()`, `setSchema(draft, isDraft)` and `refusal(error)`. */
export function redrafter(form, source) {
  // The attempt that is under way, or that failed.
  let pending = null;

  async function redraft(unit, attempt) {
    const { editor } = attempt;
    if (editor.isEdited() && !(unit.person && (await acceptsNewDraft(unit.person)))) return;
    const draft = await source.redraft(editor.unitPlace);
    if (!draft || pending !== attempt || editor !== form.editor()) return;
    form.setSchema(draft, true);
    fill(form.editor().unitPlace, notice("info", null, REDRAFTED));
    form.editor().people.focus();
  }
  async function start(unit) {
    const attempt = (pending = { editor: form.editor() });
    const place = fill(attempt.editor.unitPlace);
    try {
      if (unit.person || unit.protect) await redraft(unit, attempt);
      if (pending === attempt) pending = null;
    } catch (error) {
      if (pending !== attempt) return;
      fill(place, error.problems?.length ? form.refusal(error) : failure(error, () => start(unit)));
    }
  }
  return { start, isPending: () => pending?.editor === form.editor() };
}
