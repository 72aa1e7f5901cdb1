// The chart: one stream, or several in one plot, over a range of time.

import { byId } from "./dom.js";
import { go, place } from "./place.js";
import { loadSeveral, showSeveral } from "./several.js";
import { loadStream, showStream, wireStream } from "./stream.js";

export function wireChart() {
  byId("range").addEventListener("change", ({ target }) => go({ range: target.value, start: "", end: "" }));
  byId("plot").addEventListener("dblclick", () => go({ start: "", end: "" }));
  byId("plot").addEventListener("rangechosen", ({ detail }) => go(detail));
  for (const name of ["forecast", "total"]) {
    byId(name).addEventListener("change", ({ target }) => go({ [name]: target.checked ? "1" : "" }));
  }
  wireStream();
}

export async function loadChart() {
  const { node, match } = place();
  try {
    if (node !== undefined) return { node, found: await loadStream(node) };
    return { match, found: match === undefined ? null : await loadSeveral(match) };
  } catch (error) {
    if (error.status !== 404 && error.status !== 400) throw error;
    return { node, match, mistake: error.message };
  }
}

export function showChart({ node, match, found, mistake }) {
  const { range = "", start, end, forecast, total } = place();
  if (document.activeElement !== byId("range")) byId("range").value = start || end ? "chosen" : range;
  byId("forecast").checked = Boolean(forecast);
  byId("total").checked = Boolean(total);
  byId("plot").hidden = !found;
  byId("stream-body").hidden = !found || node === undefined;
  if (node !== undefined) showStream(node, found, mistake);
  else if (match !== undefined) showSeveral(match, found, mistake);
}
