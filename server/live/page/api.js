// Asking the coordinator, once or again and again.

const TIMEOUT_MS = 20_000;
// However slow an answer is, a page keeps the coordinator busy for a small share of the time.
const REST_FACTOR = 10;
const LONGEST_REST_MS = 30_000;

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export function address(route, parameters = {}) {
  const given = Object.entries(parameters).filter(([, value]) => value !== "" && value !== false);
  return `api/${route}?${new URLSearchParams(given)}`;
}

export async function request(route, parameters, options = {}) {
  const response = await fetch(address(route, parameters), { signal: AbortSignal.timeout(TIMEOUT_MS), ...options });
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  throw new Refusal(response.status, body.error ?? `HTTP ${response.status}`);
}

// Asks for a change, and says in `output` how that went.
export async function change(output, success, route, parameters, method, body) {
  const asked = request(route, parameters, { method, body: JSON.stringify(body) });
  output.value = await asked.then(() => success, (error) => error.message);
}

export async function get(route, parameters) {
  return (await request(route, parameters)).json();
}

// Keeps calling `load` and passing its result to `show`. Returns a function that does so at once;
// an answer that is overtaken by a later question is dropped.
export function poll(load, show, everyMs, onOutcome) {
  let timer;
  let latest = 0;
  async function refresh() {
    clearTimeout(timer);
    const mine = ++latest;
    const started = performance.now();
    if (document.hidden) return;
    try {
      const result = await load();
      if (mine !== latest) return;
      show(result);
      onOutcome(refresh, null);
    } catch (error) {
      if (mine !== latest) return;
      onOutcome(refresh, error);
    }
    const rest = Math.min(REST_FACTOR * (performance.now() - started), LONGEST_REST_MS);
    timer = setTimeout(refresh, Math.max(everyMs, rest));
  }
  document.addEventListener("visibilitychange", refresh);
  refresh();
  return refresh;
}
