// The fleet as a whole: traffic, health and aggregates.

import { get } from "./api.js";
import { byId, figure, notice, row, streamLink, update } from "./dom.js";
import { bytes, count, digitsFor, number, percent } from "./format.js";

export const loadOverview = () => get("summary");

// On a large fleet these take longest, so they are asked for apart from the summary.
export async function loadAggregates() {
  const found = await get("aggregates", { top: 3 });
  const allEnded = found.ended > 0 && found.known === 0 && found.complete;
  return { found: allEnded ? await get("aggregates", { top: 3, ended: true }) : found, allEnded };
}

export function showOverview(summary) {
  document.title = byId("title").textContent = summary.title;
  update(byId("notices"), notices(summary));
  update(byId("figures"), [
    figure("Messages saved", percent(summary.saved)),
    figure("Saved over a deadband", percent(summary.saved_against_deadband)),
    figure(`Wire, for ${bytes(summary.raw_bytes)} raw`, bytes(summary.bytes)),
    figure(`Live, of ${count(summary.streams)}`, count(summary.live)),
    figure("Stale", count(summary.stale), { class: summary.stale ? "bad" : "" }),
    figure("Drifted", count(summary.drifted)),
  ]);
}

function notices({ streams, troubles, lost, shard, shards, tuning }) {
  return [
    !streams && notice("No stream has arrived yet. Start one with: fedmon agent --server … --error 1% --system"),
    ...troubles.map((trouble) => notice(trouble, "critical")),
    lost > 0 && notice(`${count(lost)} readings never reached the view, and show as gaps.`),
    shards > 1 && notice(`This is coordinator ${shard} of ${shards}. Only "The fleet now" covers the others' streams.`),
    tuning?.state === "running" && notice("A tuning job is running on the agents' histories."),
    tuning?.state === "failed" && notice(`The last tuning job failed: ${tuning.failure}`),
  ];
}

export function showAggregates({ found, allEnded }) {
  const leftOut = Object.entries({
    stale: found.stale,
    "in a gap": found.in_gap,
    "with no hard bound": found.unguaranteed,
    ended: found.ended,
    "coordinators that did not answer": found.missing_shards.length,
  }).filter(([, many]) => many).map(([why, many]) => `${count(many)} ${why}`);
  byId("coverage").textContent =
    `The true result over ${count(found.known)} streams${allEnded ? "' last readings" : ""} lies in each interval.` +
    (leftOut.length ? ` Left out: ${leftOut.join(", ")}.` : "");
  const intervals = { Sum: found.sum, Mean: found.mean, Lowest: found.min, Median: found.quantiles["0.5"], Highest: found.max };
  update(byId("aggregates"), found.known ? Object.entries(intervals).map(intervalRow) : []);
  const top = found.top.flatMap(({ node, certain }, rank) => [
    new Text(rank ? ", " : "Highest in the view: "),
    streamLink(node),
    !certain && new Text(" (not certain)"),
  ]);
  update(byId("top"), top);
}

function intervalRow([label, { low, value, high }]) {
  const digits = digitsFor(value, high - low);
  return row([label, number(low, digits, "floor"), number(value, digits), number(high, digits, "ceil")]);
}
