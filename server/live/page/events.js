// What the detectors found, whether or not a rule made an alert of it.

import { get } from "./api.js";
import { byId, element, quiet, streamLink, tag, update } from "./dom.js";
import { moment, number } from "./format.js";
import { drawTimeline } from "./plots.js";

const LISTED = 50;

export const loadEvents = () => get("events", { limit: 500 });

export function showEvents(events) {
  byId("timeline").hidden = !events.length;
  // Steps and timestamps cannot share an axis, so the newest event's kind of time wins.
  if (events.length) drawTimeline(byId("timeline"), events.filter(({ axis }) => axis === events[0].axis));
  update(byId("events"), events.length ? events.slice(0, LISTED).map(eventItem) : [element("li", { class: "quiet" }, "None yet.")]);
}

function eventItem({ time, node, kind, scope, value, expected, note }) {
  const size = value != null && expected != null && `: ${number(value)}, where ${number(expected)} was expected`;
  const what = quiet(`${moment(time)} `, kind, size, note && ` (${note}) `, scope && tag(scope));
  return element("li", {}, element("div", { class: "line" }, streamLink(node)), what);
}
