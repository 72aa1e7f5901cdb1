// Alerts: the firing ones first, then the silences and those that have resolved.

import { change, get } from "./api.js";
import { byId, element, quiet, streamLink, tag, update } from "./dom.js";
import { ago, count, counted, duration } from "./format.js";
import { exactly } from "./selectors.js";

const SEVERITIES = ["critical", "warning", "info"];
const MOST_FIRING = 200;
const MOST_RESOLVED = 30;
const LINKED_STREAMS = 3;

export async function loadAlerts() {
  const [firing, resolved, silences] = await Promise.all([
    get("alerts", { state: "firing", limit: MOST_FIRING }),
    get("alerts", { state: "resolved", limit: MOST_RESOLVED }),
    get("silences"),
  ]);
  return { firing, resolved, silences };
}

export function showAlerts({ firing, resolved, silences }) {
  const urgency = (alert) => (alert.silenced || alert.acknowledged ? SEVERITIES.length : 0) + SEVERITIES.indexOf(alert.severity);
  const many = firing.length === MOST_FIRING ? `At least ${MOST_FIRING} alerts` : counted(firing.length, "alert");
  byId("alerts-title").textContent = firing.length ? `${many} firing` : "No alert is firing";
  byId("alerts-title").className = firing.some((alert) => urgency(alert) < SEVERITIES.length) ? "bad" : "";
  update(byId("firing"), firing.toSorted((one, other) => urgency(one) - urgency(other)).map(firingItem));
  update(byId("resolved"), resolved.map((alert) => item(alert, `resolved ${ago(alert.resolved_at ?? alert.raised_at)}`)));
  update(byId("silences"), silences.map(silenceItem));
  byId("silences-title").textContent = `Silences (${count(silences.length)})`;
}

export function wireAlerts(refresh) {
  const ask = (...request) => change(byId("alerts-outcome"), "", ...request).then(refresh);
  const form = byId("new-silence");
  const actions = {
    acknowledge: ({ id }) => ask("acknowledgement", { alert: id }, "PUT"),
    reopen: ({ id }) => ask("acknowledgement", { alert: id }, "DELETE"),
    end: ({ id }) => ask(`silences/${id}`, {}, "DELETE"),
    silence({ rule, host }) {
      form.closest("details").open = true;
      form.elements.rule.value = exactly(rule);
      form.elements.host.value = host ? exactly(host) : "*";
      form.elements.for.focus();
    },
  };
  byId("alerts").addEventListener("click", ({ target }) => actions[target.dataset.action]?.(target.dataset));
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    ask("silences", {}, "POST", Object.fromEntries(new FormData(form)));
  });
}

function button(text, data) {
  const attributes = Object.entries(data).map(([name, value]) => [`data-${name}`, value]);
  return element("button", { class: "changes", ...Object.fromEntries(attributes) }, text);
}

function firingItem(alert) {
  const { id, rule, hosts, acknowledged, silenced } = alert;
  const seen = acknowledged && `acknowledged${acknowledged.by ? ` by ${acknowledged.by}` : ""}`;
  const state = [`fired ${ago(alert.raised_at)}`, seen, silenced && "silenced"].filter(Boolean).join(", ");
  const made = item(alert, state, [
    acknowledged ? button("Reopen", { action: "reopen", id }) : button("Acknowledge", { action: "acknowledge", id }),
    !silenced && button("Silence", { action: "silence", rule, host: hosts.length === 1 ? hosts[0] : "" }),
  ]);
  made.classList.toggle("muted", Boolean(seen || silenced));
  return made;
}

function item({ rule, severity, message, action, nodes, condition }, state, buttons = []) {
  const more = nodes.length > LINKED_STREAMS && `and ${count(nodes.length - LINKED_STREAMS)} more`;
  const links = condition === "aggregate" ? [] : nodes.slice(0, LINKED_STREAMS).map((node) => streamLink(node));
  const title = element("div", {}, tag(severity), element("strong", {}, rule), " ", message, " ", quiet(action));
  const details = element("div", { class: "quiet line" }, state, ...links, links.length > 0 && more);
  return element("li", { class: "alert" }, element("div", {}, title, details), ...buttons);
}

function silenceItem({ id, rule, host, nodes, until, by, comment }) {
  const scope = `Rule ${rule} on ${host}${nodes === "*" ? "" : `, streams ${nodes}`}`;
  const more = [`${duration(until - Date.now() / 1000)} left`, by && `by ${by}`, comment].filter(Boolean).join(", ");
  return element("li", { class: "alert" }, element("div", {}, scope, " ", quiet(more)), button("End", { action: "end", id }));
}
