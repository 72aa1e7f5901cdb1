// The hosts and the agents, those in trouble first.

import { get } from "./api.js";
import { byId, element, link, quiet, row, tag, update } from "./dom.js";
import { ago, count, counted } from "./format.js";
import { place } from "./place.js";
import { bytes } from "./units.js";

const MOST_LISTED = 200;
const WORST_FIRST = ["away", "stale", "live", "ended", "stopped"];

export async function loadHosts() {
  const [hosts, agents, alerts] = await Promise.all([get("hosts"), get("agents"), get("alerts", { state: "firing", limit: 1000 })]);
  return { hosts, agents, alerts };
}

export function showHosts({ hosts, agents, alerts }) {
  const firing = new Map();
  for (const host of alerts.flatMap((alert) => alert.hosts)) firing.set(host, (firing.get(host) ?? 0) + 1);
  const withAlerts = hosts.map((host) => ({ ...host, alerts: firing.get(host.host) ?? 0 }));
  const stopped = (agent) => (agent.finished && agent.status !== "live" ? { ...agent, status: "stopped" } : agent);
  byId("hosts-title").textContent = counted(hosts.length, "host");
  byId("agents-title").textContent = counted(agents.length, "agent");
  update(byId("hosts"), worst(withAlerts).map(hostRow));
  update(byId("agents"), worst(agents.map(stopped)).map(agentRow));
}

function worst(rows) {
  const rank = ({ status, alerts, trouble }) => WORST_FIRST.indexOf(status) - (alerts || trouble ? WORST_FIRST.length : 0);
  return rows.toSorted((one, other) => rank(one) - rank(other)).slice(0, MOST_LISTED);
}

function hostRow({ host, status, live, streams, alerts }) {
  const isChosen = host === place().host;
  const name = link({ host: isChosen ? "" : host, offset: "" }, host);
  const firing = alerts > 0 && element("span", { class: "tag critical" }, counted(alerts, "alert"));
  return row([name, [firing, tag(status)], `${count(live)} of ${count(streams)}`], { "aria-current": isChosen });
}

function agentRow({ host, status, last_seen, trouble, failure, refused, link: { billed, since } }) {
  const hours = ((last_seen ?? since) - since) / 3600;
  const troubles = [trouble, failure, ...refused].filter(Boolean).join("; ");
  const name = [element("span", { title: host }, host), troubles && element("div", { class: "bad wraps" }, troubles)];
  const health = [status !== "live" && quiet(ago(last_seen), " "), tag(status)];
  return row([name, health, bytes(billed), hours > 1 / 60 ? bytes(billed / hours) : "–"]);
}
