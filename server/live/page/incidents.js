// What the detectors found: the timeline of events, and the alerts that rules made of them.

import { get } from "./api.js";
import { byId, element, streamLink, tag, update } from "./dom.js";
import { count, moment, number } from "./format.js";
import { drawTimeline } from "./plots.js";

const LISTED = 50;
const LINKED_NODES = 8;

export async function loadIncidents() {
  return { events: await get("events", { limit: 500 }), alerts: await get("alerts", { limit: LISTED }) };
}

export function showIncidents({ events, alerts }) {
  byId("timeline").hidden = !events.length;
  // Steps and timestamps cannot share an axis, so the newest event's kind of time wins.
  if (events.length) drawTimeline(byId("timeline"), events.filter(({ axis }) => axis === events[0].axis));
  update(byId("alerts"), alerts.length ? alerts.map(alertItem) : [element("li", { class: "quiet" }, "No alerts.")]);
  update(byId("events"), events.slice(0, LISTED).map(eventItem));
}

const when = (time) => element("span", { class: "quiet" }, moment(time));

function alertItem({ time, severity, scope, message, action, nodes }) {
  const more = nodes.length > LINKED_NODES && `and ${count(nodes.length - LINKED_NODES)} more`;
  return element(
    "li",
    {},
    when(time),
    tag(severity),
    scope && tag(scope),
    element("div", {}, `${message}. `, element("span", { class: "quiet" }, action)),
    element("div", { class: "quiet" }, ...nodes.slice(0, LINKED_NODES).map(streamLink), more),
  );
}

function eventItem({ time, node, kind, scope, value, expected, note }) {
  const size = value != null && expected != null && `: ${number(value)}, where ${number(expected)} was expected`;
  return element("li", {}, when(time), " ", streamLink(node), kind, size, note && ` (${note})`, scope && tag(scope));
}
