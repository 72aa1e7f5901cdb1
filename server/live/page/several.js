// Several streams in one plot, such as one metric on many hosts.

import { get } from "./api.js";
import { byId, notice, quiet, update } from "./dom.js";
import { count, counted } from "./format.js";
import { timeRange } from "./place.js";
import { drawSeveral } from "./plots.js";
import { ownLabels } from "./selectors.js";
import { unitOf } from "./units.js";

const MOST_SERIES = 24;

export const loadSeveral = (match) => get("plot", { match, ...timeRange(), rate: true, limit: MOST_SERIES, points: 400 });

export function showSeveral(match, found, mistake) {
  const all = found?.series ?? [];
  // One plot has one axis of time and one of values.
  const scaleOf = ({ axis, metadata }) => `${axis === "step"} ${unitOf(metadata)}`;
  const series = all.filter((each) => scaleOf(each) === scaleOf(all[0]));
  const metrics = new Set(series.map(({ metadata }) => metadata.metric));
  update(byId("chart-name"), [new Text(metrics.size === 1 ? series[0].metadata.metric : match)]);
  update(byId("chart-labels"), found ? [quiet(counted(found.matched, "stream"), series[0]?.rate && ", as rates")] : []);
  update(byId("chart-notices"), [
    mistake && notice(mistake),
    found?.matched > all.length && notice(`The first ${count(all.length)} are drawn. Search by label to choose others.`),
    all.length > series.length && notice(`Left out for having another unit or clock: ${counted(all.length - series.length, "stream")}.`),
  ]);
  byId("plot").hidden = !series.length;
  if (series.length) drawSeveral(byId("plot"), series, names(series), unitOf(series[0].metadata));
}

// Names each stream by what tells it from the others.
function names(series) {
  const partsOf = ({ metadata: { host, metric, labels } }) => [host, metric, ...ownLabels(labels).map((pair) => pair.join("="))];
  const parts = series.map(partsOf);
  const isShared = (part) => parts.every((each) => each.includes(part));
  return series.map(({ node }, at) => parts[at].filter((part) => !isShared(part)).join(" ") || node);
}
