// The streams, by host and metric. The coordinator searches and sorts, so the page holds one screenful at any fleet size.

import { request } from "./api.js";
import { byId, element, link, quiet, row, streamLink, tag, update } from "./dom.js";
import { count } from "./format.js";
import { amend, go, place, toSeveral, toStream } from "./place.js";
import { ownLabels, searchQuery, selector } from "./selectors.js";
import { quantity, reading, unitOf } from "./units.js";

const PAGE_SIZE = 100;
const CONTROLS = { search: "", show: "", sort: "host" };

const offset = () => Math.max(Number.parseInt(place().offset) || 0, 0);

export function wireList() {
  const turnTo = (first) => {
    amend({ offset: first > 0 ? first : "" });
    byId("streams").closest(".scrolls").scrollTop = 0;
  };
  byId("filters").addEventListener("input", ({ target }) => amend({ [target.id]: target.value, offset: "" }));
  byId("filters").addEventListener("submit", (event) => event.preventDefault());
  byId("all-hosts").addEventListener("click", () => go({ host: "", offset: "" }));
  byId("previous").addEventListener("click", () => turnTo(offset() - PAGE_SIZE));
  byId("next").addEventListener("click", () => turnTo(offset() + PAGE_SIZE));
}

export async function loadList() {
  const { search, show, sort, host } = { ...CONTROLS, ...place() };
  const query = { ...searchQuery(search, host), ...(show === "drifted" ? { drifted: true } : { status: show }) };
  try {
    const response = await request("streams", { ...query, sort, offset: offset(), limit: PAGE_SIZE });
    return { streams: await response.json(), total: Number(response.headers.get("x-total-count")), query };
  } catch (error) {
    if (error.status !== 400) throw error;
    return { streams: [], total: 0, query, mistake: error.message };
  }
}

export function showList({ streams, total, query, mistake }) {
  const here = { ...CONTROLS, ...place() };
  if (!streams.length && offset()) return amend({ offset: "" });
  if (here.node === undefined && here.match === undefined && streams.length) return amend(toStream(streams[0].node));
  for (const name of Object.keys(CONTROLS)) if (byId(name).value !== here[name]) byId(name).value = here[name];
  byId("all-hosts").hidden = !here.host;
  byId("all-hosts").textContent = `${here.host} ✕`;
  update(byId("streams"), ["host", "metric"].includes(here.sort) ? grouped(streams, here.sort) : streams.map(fullRow));
  const first = offset() + 1;
  const shown = streams.length ? `${count(first)}–${count(first + streams.length - 1)} of ${count(total)}` : "No stream matches";
  const together = total > 1 && here.search && !query.search && link(toSeveral(asMatch(query)), "Plot together");
  update(byId("count"), [new Text(mistake ?? `${shown} `), together]);
  byId("previous").disabled = offset() === 0;
  byId("next").disabled = offset() + PAGE_SIZE >= total;
}

// The chart takes only a selector, so words that a name must contain become a pattern in any case of letters.
function asMatch({ match, q }) {
  const anyCase = [...q].map((letter) => (/[a-z]/i.test(letter) ? `[${letter.toLowerCase()}${letter.toUpperCase()}]` : letter));
  return q ? `*${anyCase.join("")}*${match}` : match;
}

// Consecutive items that have the same key.
function runs(items, keyOf) {
  const found = [];
  for (const item of items) {
    if (found.length && keyOf(found.at(-1)[0]) === keyOf(item)) found.at(-1).push(item);
    else found.push([item]);
  }
  return found;
}

const heading = (content, kind) => element("tr", { class: kind }, element("td", { colspan: 2 }, content));
const fullRow = (stream) => streamRow(stream, stream.node);

function grouped(streams, by) {
  const metricOf = ({ metadata }) => metadata.metric;
  if (by === "metric") return runs(streams, metricOf).flatMap((alike) => metricRows(alike, {}));
  return runs(streams, ({ metadata }) => metadata.host).flatMap((own) => {
    const { host } = own[0].metadata;
    return [heading(link({ host, offset: "" }, host), "host"), ...runs(own, metricOf).flatMap((alike) => metricRows(alike, { host }))];
  });
}

// A metric's streams, each named by what tells it from the others.
function metricRows(alike, within) {
  const { metric, labels } = alike[0].metadata;
  const hostOf = ({ metadata }) => (within.host === undefined && Object.keys(metadata.labels).length ? [metadata.host] : []);
  const spelled = (pairs) => pairs.map(([label, text]) => `${label}=${text}`);
  if (alike.length === 1) return [streamRow(alike[0], metric, [...hostOf(alike[0]), ...spelled(ownLabels(labels))].join(" "))];
  const differs = ([label, text]) => alike.some(({ metadata }) => metadata.labels[label] !== text);
  const nameOf = (stream) => {
    const { labels } = stream.metadata;
    const own = [...hostOf(stream), ...spelled(ownLabels(labels).filter(differs))];
    return (own.length ? own : spelled(Object.entries(labels).filter(differs))).join(" ") || stream.node;
  };
  const all = link(toSeveral(selector({ __name__: metric, ...within })), metric, { title: `Plot every ${metric}` });
  return [heading(all, "metric"), ...alike.map((stream) => streamRow(stream, nameOf(stream), "", "member"))];
}

function streamRow(stream, name, more = "", kind = "") {
  const { node, status, drifted, metadata } = stream;
  const unit = unitOf(metadata);
  const present = metadata.kind === "counter" && status === "live" ? stream.rate : stream;
  const shownUnit = present === stream ? metadata.unit : unit;
  const value = status === "stale" ? "unknown" : quantity(present?.value, shownUnit);
  const marks = [status !== "live" && tag(status), drifted && tag("drifted")];
  const cell = element("span", { title: present ? reading(present, shownUnit) : "Its rate is not known yet." }, value);
  return row([[streamLink(node, name), more && quiet(` ${more}`)], [...marks, cell]], { class: kind, "aria-current": node === place().node });
}
