// One stream: its view, band, messages, events and model, and what an operator may change.

import { address, get, request } from "./api.js";
import { byId, chosenStream, figure, notice, tag, update } from "./dom.js";
import { bytes, count, moment, percent, reading } from "./format.js";
import { drawView } from "./plots.js";

const POINTS = 1000;

export function wireStream(refresh, mayChange) {
  byId("span").addEventListener("change", refresh);
  byId("change-error").hidden = byId("tune").hidden = !mayChange;
  byId("change-error").addEventListener("submit", (event) => {
    event.preventDefault();
    const body = JSON.stringify({ error: byId("error").value });
    report(request("streams", { node: chosenStream() }, { method: "PATCH", body }), "Sent to the agent.");
  });
  byId("tune").addEventListener("click", () => {
    const match = chosenStream().replace(/[*?[]/g, "[$&]");
    report(request("tuning", { match }, { method: "POST" }), "Tuning has started.");
  });
}

async function report(change, success) {
  byId("outcome").value = await change.then(() => success, (error) => error.message);
}

export async function loadStream() {
  const node = chosenStream();
  if (node === null) return {};
  try {
    return { node, history: await get("history", { node, last: byId("span").value, points: POINTS }) };
  } catch (error) {
    if (error.status !== 404) throw error;
    return { node };
  }
}

export function showStream({ node, history }) {
  byId("stream-body").hidden = !history;
  if (node === undefined) return;
  update(byId("stream-name"), [new Text(node), history && tag(history.stream.status)]);
  update(byId("stream-notices"), history ? cautions(history.stream) : [notice("This coordinator has no such stream.")]);
  if (!history) return;
  drawView(byId("plot"), `${byId("span").value} ${node}`, history);
  update(byId("facts"), facts(history.stream));
  byId("download").href = address("view.csv", { node });
}

function cautions(stream) {
  return [
    stream.status === "stale" && notice(`Its agent or its source is silent. Nothing is known after ${moment(stream.confirmed)}.`, "critical"),
    !stream.guaranteed && notice("Its policy promises a confidence, not a hard bound."),
    stream.sampling === "adaptive" && notice("It is sampled adaptively: the bound covers only the readings taken."),
    stream.drifted && notice(`It sends ${percent(stream.recent_share)} of its readings, up from ${percent(stream.usual_share)}.`),
  ];
}

function facts(stream) {
  return [
    figure(`${stream.predicted ? "Predicted for" : "At"} ${moment(stream.time)}`, reading(stream)),
    figure("Model", stream.model || "–"),
    figure("Messages", `${count(stream.messages)} of ${count(stream.readings)}`),
    figure("Wire", bytes(stream.bytes)),
  ];
}
