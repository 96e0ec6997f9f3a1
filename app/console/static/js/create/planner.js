// Keeps what analysts will get, and the population's total, in step with the form.

import { call } from "../api.js";
import { el, fill } from "../dom.js";
import { whenSettled } from "../ui/forms.js";
import { card } from "../ui/parts.js";
import { bullets, emptyState, failure, notice } from "../ui/states.js";
import { outlookView } from "./outlook.js";
import { policyRefusal } from "./refusals.js";

const waiting = (text) => emptyState(null, el("p", text));

/**
 * With no mechanism named it takes the one that the planner recommends, as `halfspace upload` does.
 * For people there is none: the server chooses later, from a noisy count.
 */
export async function planFor(request) {
  const asked = request.policy;
  const under = (mechanism) =>
    call("POST", "v1/plans", { ...request, policy: { ...asked, mechanism } });
  if (asked.mechanism || request.schema.person) return under(asked.mechanism);
  const first = await under().catch((error) => {
    const { suggestion } = error;
    if (!suggestion || Object.entries(asked).some(([key, value]) => suggestion[key] !== value))
      throw error;
    return under(suggestion.mechanism);
  });
  return first.recommended === first.policy.mechanism ? first : under(first.recommended);
}

export const faultList = (faults) => notice("error", "Please mend this first", bullets(faults));

/**
 * `form` has `request()`; `count(request)`, which gives the `rows` to plan for; `fault()`, which is
 * the first invalid field; `showFaults(errors)`; and `refusal(error)`, which shows a file's.
 */
export function plannerPanel(form, policy, population) {
  const body = el("div.stack");
  let planned = null;

  async function content(isLatest) {
    population.show(null);
    const fault = form.fault();
    if (fault) return waiting(`${fault.labels[0].textContent}: ${fault.validationMessage}`);
    const request = form.request();
    try {
      const count = await form.count(request);
      if (!count.rows) return waiting("This follows once the file has been read.");
      const comparison = await planFor({ ...request, rows: count.rows });
      const total = await population.quote(comparison.policy);
      if (isLatest()) {
        form.showFaults([]);
        population.show(total);
      }
      return outlookView(comparison, request.schema, count, policy.adopt);
    } catch (error) {
      const faults = isLatest() ? form.showFaults(error.errors ?? []) : [];
      if (faults.length) return faultList(faults);
      if (error.problems?.length) return form.refusal(error);
      if (error.code === "policy_refused")
        return policyRefusal(error, policy.value(), policy.adopt, "warning");
      return failure(error, plan);
    }
  }
  const plan = whenSettled(async (isLatest) => {
    if (planned === null) return;
    const made = await content(isLatest);
    if (!isLatest()) return;
    const unfolded = body.querySelector("details")?.open;
    fill(body, made).ariaBusy = null;
    body.querySelector("details")?.toggleAttribute("open", Boolean(unfolded));
  });

  return {
    node: card(
      "6. What analysts will get",
      "A projection from the number of rows and the choices above.",
      body,
    ),
    /** `reading` stands for the file, how it is read, and whose it is. */
    update(reading) {
      const request = form.request();
      const state = [request, reading, Boolean(form.fault())];
      const spelt = request.schema ? JSON.stringify(state) : null;
      if (spelt === planned) return;
      planned = spelt;
      body.ariaBusy = spelt && "true";
      plan();
    },
  };
}
