// Keeps the comparison in step with the form.

import { call } from "../api.js";
import { el, fill } from "../dom.js";
import { whenSettled } from "../ui/forms.js";
import { card } from "../ui/parts.js";
import { emptyState, failure } from "../ui/states.js";
import { comparisonView } from "./comparison.js";
import { policyRefusal } from "./refusals.js";

const waiting = (text) => emptyState(null, el("p", text));

export function plannerPanel(rows, schema, policy) {
  const body = el("div.stack");
  let planned = null;

  async function content(request) {
    if (!rows.value || !rows.validity.valid) {
      return waiting("Choose a file, or give the number of rows, to compare the mechanisms.");
    }
    const fault = policy.fault();
    if (fault) return waiting(`${fault.labels[0].textContent}: ${fault.validationMessage}`);
    try {
      const comparison = await call("POST", "v1/plans", request);
      return comparisonView(comparison, policy.adopt);
    } catch (error) {
      if (error.code === "policy_refused")
        return policyRefusal(error, policy.value(), policy.adopt);
      return failure(error, error.code === "invalid_request" ? null : plan);
    }
  }
  const plan = whenSettled(async (isLatest) => {
    const made = await content(planned);
    if (isLatest()) fill(body, made).ariaBusy = null;
  });

  return {
    node: card(
      "What this policy buys",
      "Queries answered by each mechanism, with the same privacy.",
      body,
    ),
    update() {
      const request = schema.bodyWith({ rows: rows.valueAsNumber, policy: policy.value() });
      if (request === planned) return;
      planned = request;
      body.ariaBusy = "true";
      plan();
    },
  };
}
