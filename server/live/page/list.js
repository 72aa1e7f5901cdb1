// The list of streams. The coordinator searches and sorts, so the page holds one screenful at any fleet size.

import { request } from "./api.js";
import { byId, chosenStream, row, streamLink, tag, update } from "./dom.js";
import { count, percent, reading } from "./format.js";

const PAGE_SIZE = 50;

let offset = 0;

export function wireList(refresh) {
  const turnTo = (first) => {
    offset = Math.max(first, 0);
    refresh();
  };
  byId("filters").addEventListener("input", () => turnTo(0));
  byId("filters").addEventListener("submit", (event) => event.preventDefault());
  byId("previous").addEventListener("click", () => turnTo(offset - PAGE_SIZE));
  byId("next").addEventListener("click", () => turnTo(offset + PAGE_SIZE));
}

export async function loadList() {
  const show = byId("show").value;
  const filter = show === "drifted" ? { drifted: true } : { status: show };
  const query = { q: byId("search").value, sort: byId("sort").value, offset, limit: PAGE_SIZE };
  const response = await request("streams", { ...filter, ...query });
  return { streams: await response.json(), total: Number(response.headers.get("x-total-count")) };
}

export function showList({ streams, total }) {
  if (!streams.length) offset = 0;
  if (chosenStream() === null && streams.length) {
    history.replaceState(null, "", streamLink(streams[0].node).href);
    dispatchEvent(new Event("streamchosen"));
  }
  update(byId("streams"), streams.map(streamRow));
  byId("count").textContent = streams.length
    ? `${count(offset + 1)}–${count(offset + streams.length)} of ${count(total)}`
    : "No stream matches";
  byId("previous").disabled = offset === 0;
  byId("next").disabled = offset + PAGE_SIZE >= total;
}

function streamRow(stream) {
  const name = [streamLink(stream.node), stream.status !== "live" && tag(stream.status), stream.drifted && tag("drifted")];
  const value = stream.status === "stale" ? "unknown" : reading(stream);
  return row([name, value, percent(stream.messages / stream.readings)], { "aria-current": stream.node === chosenStream() });
}
