// What the page shows is all in its address, so that a link shows the same to someone else.

export const place = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

// The address of this place with some changes. An empty value removes its key.
export function linkTo(changes) {
  const kept = Object.entries({ ...place(), ...changes }).filter(([, value]) => value !== "" && value != null);
  return `#${new URLSearchParams(kept)}`;
}

export function go(changes) {
  location.hash = linkTo(changes);
}

// As `go`, but the browser's Back button will skip this step.
export function amend(changes) {
  history.replaceState(null, "", linkTo(changes));
  dispatchEvent(new Event("placeamended"));
}

const NO_CHART = { node: "", match: "", alike: "" };

export const toStream = (node) => ({ ...NO_CHART, node });
export const toSeveral = (match) => ({ ...NO_CHART, match });

// The parameters with which the API reads the chosen range of time.
export function timeRange() {
  const { range = "", start = "", end = "" } = place();
  if (start || end) return { start, end };
  return range === "all" ? {} : range ? { window: range } : { last: 500 };
}
