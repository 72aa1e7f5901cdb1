// Signs in, then keeps each part of the page fresh.

import { get, poll, request } from "./api.js";
import { byId } from "./dom.js";
import { loadIncidents, showIncidents } from "./incidents.js";
import { loadList, showList, wireList } from "./list.js";
import { loadAggregates, loadOverview, showAggregates, showOverview } from "./overview.js";
import { loadStream, showStream, wireStream } from "./stream.js";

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
  poll(loadOverview, showOverview, 2000, noteOutcome);
  poll(loadAggregates, showAggregates, 2000, noteOutcome);
  poll(loadIncidents, showIncidents, 2000, noteOutcome);
  const refreshList = poll(loadList, showList, 1000, noteOutcome);
  const refreshStream = poll(loadStream, showStream, 1000, noteOutcome);
  wireList(refreshList);
  wireStream(refreshStream, session.admin);
  addEventListener("streamchosen", refreshStream);
  addEventListener("hashchange", () => {
    byId("outcome").value = "";
    byId("stream").scrollIntoView({ block: "nearest" });
    refreshStream();
    refreshList();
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
