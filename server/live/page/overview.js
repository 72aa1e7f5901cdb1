// The fleet as a whole: its health, and what crosses the link.

import { get } from "./api.js";
import { byId, figure, notice, update } from "./dom.js";
import { count } from "./format.js";
import { bytes } from "./units.js";

export const loadOverview = () => get("summary");

export function showOverview(summary) {
  document.title = byId("title").textContent = summary.title;
  byId("savings").textContent = summary.savings;
  update(byId("notices"), notices(summary));
  update(byId("figures"), [
    figure("Agents live", count(summary.agents)),
    figure(`Streams live, of ${count(summary.streams)}`, count(summary.live)),
    figure("Stale", count(summary.stale), { class: summary.stale ? "bad" : "" }),
    figure("Readings", count(summary.readings)),
    figure("Sent, both ways", bytes(summary.link_bytes)),
    figure("With headers, about", bytes(summary.billed_bytes)),
  ]);
}

function notices({ streams, troubles, lost, shard, shards, tuning }) {
  return [
    !streams && notice("No stream has arrived yet. Start one with: fedmon agent --server … --error 1% --system"),
    ...troubles.map((trouble) => notice(trouble, "critical")),
    lost > 0 && notice(`${count(lost)} readings never reached the view, and show as gaps.`),
    shards > 1 && notice(`This is coordinator ${shard} of ${shards}. Only aggregates cover the others' streams.`),
    tuning?.state === "running" && notice("A tuning job is running on the agents' histories."),
    tuning?.state === "failed" && notice(`The last tuning job failed: ${tuning.failure}`),
  ];
}
