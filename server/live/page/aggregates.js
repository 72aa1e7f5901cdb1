// Aggregates over the chart's streams, if they are alike.

import { get } from "./api.js";
import { byId, link, row, streamLink, update } from "./dom.js";
import { count, counted, digitsFor } from "./format.js";
import { place } from "./place.js";
import { quantity, scaleFor, unitOf } from "./units.js";

const NOT_SUMMED = ["percent", "ratio", "celsius"];

export async function loadAggregates() {
  const { match } = place();
  if (match === undefined) return null;
  const ask = (more) => get("aggregates", { match, top: 3, rate: true, ...more });
  try {
    const found = await ask({});
    const allEnded = found.ended > 0 && found.known === 0 && found.complete;
    return { found: allEnded ? await ask({ ended: true }) : found, allEnded };
  } catch (error) {
    if (error.status !== 400) throw error;
    return null;
  }
}

export function showAggregates(answer) {
  byId("aggregate-body").hidden = !answer;
  if (!answer) return;
  const { found, allEnded } = answer;
  // Plain names tell nothing of what they measure, so only the operator can know.
  const isAlike = Boolean(found.like || place().alike);
  byId("aggregates").closest("table").hidden = byId("top").hidden = !isAlike || !found.known;
  if (!isAlike) {
    const text = "These streams differ in metric or unit, so they are not aggregated. ";
    return update(byId("coverage"), [new Text(text), link({ alike: "1" }, "They measure the same thing")]);
  }
  update(byId("coverage"), [new Text(coverage(found, allEnded))]);
  const { like, sum, mean, min, quantiles, max } = found;
  const hasSum = !like || (like.kind !== "state" && !NOT_SUMMED.includes(like.unit) && !like.metric.endsWith("_bucket"));
  const intervals = { ...(hasSum && { Sum: sum }), Mean: mean, Lowest: min, Median: quantiles["0.5"], Highest: max };
  update(byId("aggregates"), Object.entries(intervals).map((entry) => intervalRow(entry, like ? unitOf(like) : "")));
  const top = found.top.flatMap(({ node, certain }, rank) => [
    new Text(rank ? ", " : "Highest in the view: "),
    streamLink(node),
    !certain && new Text(" (not certain)"),
  ]);
  update(byId("top"), top);
}

function coverage(found, allEnded) {
  const leftOut = Object.entries({
    stale: found.stale,
    "with no value": found.in_gap,
    "with no hard bound": found.unguaranteed,
    ended: found.ended,
    "coordinators that did not answer": found.missing_shards.length,
  }).filter(([, many]) => many).map(([why, many]) => `${count(many)} ${why}`);
  const over = `${allEnded ? "the last readings of " : ""}${counted(found.known, "stream")}`;
  return `The true result over ${over} lies in each interval.${leftOut.length ? ` Left out: ${leftOut.join(", ")}.` : ""}`;
}

function intervalRow([label, { low, value, high }], unit) {
  const digits = Math.min(digitsFor(value, high - low), 8);
  const spelled = (level, rounding) => quantity(level, unit, digits, rounding, scaleFor(value || high, unit));
  return row([label, spelled(low, "floor"), spelled(value), spelled(high, "ceil")]);
}
