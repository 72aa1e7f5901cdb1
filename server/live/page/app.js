// Signs in, then keeps each part of the page fresh.

import { get, poll, request } from "./api.js";
import { byId } from "./dom.js";
import { loadAggregates, showAggregates } from "./aggregates.js";
import { loadAlerts, showAlerts, wireAlerts } from "./alerts.js";
import { loadChart, showChart, wireChart } from "./chart.js";
import { loadEvents, showEvents } from "./events.js";
import { loadHosts, showHosts } from "./hosts.js";
import { loadList, showList, wireList } from "./list.js";
import { loadOverview, showOverview } from "./overview.js";
import { place } from "./place.js";

const RETRY_MS = 2000;

const main = document.querySelector("main");
const failures = new Map();

// While any part cannot be refreshed, the page must not pass for a live one.
function noteOutcome(part, error) {
  if (error?.status === 401) location.reload();
  if (error) failures.set(part, error);
  else failures.delete(part);
  const [first] = failures.values();
  main.classList.toggle("outdated", Boolean(first));
  byId("offline").hidden = !first;
  byId("offline").textContent = first ? `The coordinator does not answer (${first.message}). What is shown is out of date.` : "";
}

function watch(session) {
  main.hidden = false;
  byId("sign-out").hidden = !session.tokens;
  byId("sign-out").addEventListener("click", () => request("session", {}, { method: "DELETE" }).then(() => location.reload()));
  document.body.classList.toggle("read-only", !session.admin);
  poll(loadOverview, showOverview, 2000, noteOutcome);
  const [refreshAlerts, ...others] = [
    poll(loadAlerts, showAlerts, 2000, noteOutcome),
    poll(loadList, showList, 1000, noteOutcome),
    poll(loadChart, showChart, 1000, noteOutcome),
    poll(loadAggregates, showAggregates, 2000, noteOutcome),
    poll(loadHosts, showHosts, 3000, noteOutcome),
    poll(loadEvents, showEvents, 5000, noteOutcome),
  ];
  wireAlerts(refreshAlerts);
  wireList();
  wireChart();
  // Every part has links that keep the rest of the place, so all are renewed when it changes.
  const refresh = () => [refreshAlerts, ...others].forEach((each) => each());
  addEventListener("placeamended", refresh);
  addEventListener("hashchange", ({ oldURL }) => {
    const before = new URLSearchParams(new URL(oldURL).hash.slice(1));
    const isOtherChart = ["node", "match"].some((key) => (before.get(key) ?? undefined) !== place()[key]);
    byId("outcome").value = "";
    if (isOtherChart) byId("chart").scrollIntoView({ block: "nearest" });
    refresh();
  });
}

function askForToken() {
  const form = byId("sign-in");
  form.hidden = false;
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    try {
      await request("session", {}, { method: "POST", headers: { authorization: `Bearer ${byId("token").value.trim()}` } });
      location.reload();
    } catch (error) {
      form.querySelector("output").value = error.status === 401 ? "That token is not known." : error.message;
    }
  });
}

async function start() {
  try {
    watch(await get("session"));
    noteOutcome(start, null);
  } catch (error) {
    if (error.status === 401 || error.status === 403) return askForToken();
    noteOutcome(start, error);
    setTimeout(start, RETRY_MS);
  }
}

start();
