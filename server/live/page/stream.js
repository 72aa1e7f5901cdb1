// One stream: its view, band, messages, events and forecast, and what an operator may change.

import { address, change, get } from "./api.js";
import { byId, figure, link, notice, tag, update } from "./dom.js";
import { count, moment, percent } from "./format.js";
import { place, timeRange, toSeveral } from "./place.js";
import { drawView } from "./plots.js";
import { asSearch, exactly, onEveryHost } from "./selectors.js";
import { bytes, reading, unitOf } from "./units.js";

const POINTS = 1000;
const FORECAST_SHARE = 1 / 4;
const FORECAST_KEPT_MS = 10_000;

let kept = {};

export function wireStream() {
  byId("change-error").addEventListener("submit", (event) => {
    event.preventDefault();
    change(byId("outcome"), "Sent to the agent.", "streams", { node: place().node }, "PATCH", { error: byId("error").value });
  });
  byId("tune").addEventListener("click", () => {
    change(byId("outcome"), "Tuning has started.", "tuning", { match: exactly(place().node) }, "POST");
  });
}

export async function loadStream(node) {
  const history = await get("history", { node, ...timeRange(), rate: !place().total, points: POINTS });
  const isWanted = place().forecast && !place().end && history.x.length > 1;
  return { history, forecast: isWanted ? await loadForecast(node, history) : null };
}

// A forecast costs the coordinator far more than a history, so it is renewed less often.
function loadForecast(node, { x, rate }) {
  if (kept.place !== location.hash || performance.now() - kept.at > FORECAST_KEPT_MS) {
    const horizon = Math.ceil((x.at(-1) - x[0]) * FORECAST_SHARE);
    const answer = get("forecast", { node, horizon, rate }).catch((error) => ({ failure: error.message }));
    kept = { place: location.hash, at: performance.now(), answer };
  }
  return kept.answer;
}

export function showStream(node, found, mistake) {
  const { history, forecast } = found ?? {};
  const stream = history?.stream;
  update(byId("chart-name"), [new Text(stream?.metadata.metric ?? node), stream && tag(stream.status)]);
  update(byId("chart-labels"), stream ? labelLinks(stream.metadata) : []);
  update(byId("chart-notices"), stream ? cautions(stream, history, forecast) : [notice(mistake)]);
  if (!stream) return;
  byId("total").parentElement.hidden = stream.metadata.kind !== "counter";
  drawView(byId("plot"), history, forecast?.x ? forecast : null, unitOf(stream.metadata, history.rate));
  update(byId("facts"), facts(stream));
  byId("download").href = address("view.csv", { node });
}

function labelLinks(metadata) {
  const { host, labels } = metadata;
  const chip = ([label, text]) => link({ search: asSearch(label, text), offset: "" }, `${label}=${text}`, { class: "chip" });
  const compare = Object.keys(labels).length > 0 && link(toSeveral(onEveryHost(metadata)), "On every host");
  return [...Object.entries({ host, ...labels }).map(chip), compare];
}

function cautions(stream, history, forecast) {
  return [
    stream.status === "stale" && notice(`Its agent or its source is silent. Nothing is known after ${moment(stream.confirmed)}.`, "critical"),
    !history.x.length && notice("It has no reading in this range of time."),
    forecast?.failure && notice(`No forecast: ${forecast.failure}`),
    !stream.guaranteed && notice("Its policy promises a confidence, not a hard bound."),
    stream.sampling === "adaptive" && notice("It is sampled adaptively: the bound covers only the readings taken."),
    stream.drifted && notice(`It sends ${percent(stream.recent_share)} of its readings, up from ${percent(stream.usual_share)}.`),
  ];
}

function facts(stream) {
  const { metadata, rate } = stream;
  return [
    figure(`${stream.predicted ? "Predicted for" : "At"} ${moment(stream.time)}`, reading(stream, metadata.unit)),
    rate && figure("Rate", reading(rate, unitOf(metadata))),
    figure("Model", stream.model || "–"),
    figure("Readings sent", `${count(stream.messages)} of ${count(stream.readings)}`),
    figure(stream.grouped ? "Share of frames" : "Wire", bytes(stream.bytes)),
  ];
}
