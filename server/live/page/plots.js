// The two plots, drawn with uPlot.

import { digitsFor, number } from "./format.js";

const KINDS = ["gap", "decrease", "increase", "shift"];
const SCOPES = { isolated: "message", massive: "critical", unresolved: "quiet" };
const FULL_TIME = "{YYYY}-{MM}-{DD} {HH}:{mm}:{ss}";
// uPlot's own tick labels are month-first. Each row: seconds between ticks, the label, and what a new year or day adds.
const TIME_TICKS = [
  [86_400 * 28, "{YYYY}-{MM}", null, null, null, null, null, null, 1],
  [86_400, "{MMM} {D}", "\n{YYYY}", null, null, null, null, null, 1],
  ...[[60, "{HH}:{mm}"], [1, "{HH}:{mm}:{ss}"], [0.001, "{mm}:{ss}.{fff}"]].map(
    ([seconds, label]) => [seconds, label, "\n{MMM} {D}", null, "\n{MMM} {D}", null, null, null, 1],
  ),
];
// Rows of the view's data. The last is not drawn; the legend reads it.
const [HIGH, LOW, KIND] = [1, 2, 6];

const colour = (name) => () => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
const dots = (name, size) => ({ stroke: colour(name), paths: () => null, points: { show: true, size, width: 0, fill: colour(name) } });
const axis = (more) => ({ stroke: colour("quiet"), grid: { stroke: colour("rule"), width: 1 }, ticks: { show: false }, ...more });
const timeAxisOf = (kind) => axis(kind === "step" ? {} : { values: TIME_TICKS, space: 70 });

const plots = new Map();

// Shows `data` in the container's plot, which is made anew only when its kind of time changes.
function draw(container, timeAxis, data, options) {
  let shown = plots.get(container);
  if (shown?.timeAxis !== timeAxis) {
    shown?.plot.destroy();
    shown?.resizing.disconnect();
    const scales = { ...options.scales, x: { time: timeAxis !== "step" } };
    const tzDate = (seconds) => uPlot.tzDate(new Date(seconds * 1000), "Etc/UTC");
    const plot = new uPlot({ ...options, scales, tzDate, width: container.clientWidth }, data, container);
    const resizing = new ResizeObserver(() => plot.setSize({ width: container.clientWidth, height: options.height }));
    resizing.observe(container);
    plots.set(container, (shown = { timeAxis, plot, resizing }));
  }
  // A reader who has zoomed in keeps that view of the past, until a double click.
  const [times] = shown.plot.data;
  const { min, max } = shown.plot.scales.x;
  const zoomed = times.length > 1 && (min > times[0] || max < times.at(-1));
  if (!zoomed || shown.subject !== options.subject) shown.plot.setData(data);
  shown.subject = options.subject;
}

// `subject` names what is shown: a zoom is kept only while it stays the same.
export function drawView(container, subject, history) {
  const { x, value, low, high, messages } = history;
  const spoken = value.map((level, point) => (messages[point] ? level : null));
  const edge = { stroke: () => "transparent", points: { show: false } };
  draw(container, history.axis, [x, high, low, value, spoken, ...eventMarks(history)], {
    subject,
    height: 310,
    cursor: { points: { show: false } },
    legend: { markers: { fill: (plot, series) => (series === HIGH ? colour("band")() : plot.series[series].stroke()) } },
    series: [
      history.axis === "step" ? { label: "step" } : { label: history.axis === "utc" ? "UTC" : "time", value: FULL_TIME },
      { ...edge, label: "band", value: bandText },
      { ...edge, class: "unlisted" },
      { label: "view", stroke: colour("view"), width: 1.5, points: { show: false }, value: (_, level) => exact(level) },
      { label: "message", ...dots("message", 5), value: (_, level) => (level == null ? "–" : "sent") },
      { label: "event", ...dots("critical", 11), value: (plot, _, __, point) => KINDS[plot.data[KIND][point]] ?? "–" },
    ],
    bands: [{ series: [HIGH, LOW], fill: colour("band") }],
    axes: [timeAxisOf(history.axis), axis({ values: tickLabels, size: labelRoom })],
  });
}

// For each point, the height of its event's mark and the event's kind. A gap is marked at the value before it.
function eventMarks({ x, value, events }) {
  const heights = x.map(() => null);
  const kinds = x.map(() => null);
  for (const event of events) {
    const point = x.findLastIndex((time) => time <= event.x);
    if (point < 0) continue;
    heights[point] = value.slice(0, point + 1).findLast((level) => level != null) ?? null;
    kinds[point] = KINDS.indexOf(event.kind);
  }
  return [heights, kinds];
}

const exact = (level) => number(level, 6);
const bandText = (plot, top, _, point) => (top == null ? "–" : `${exact(plot.data[LOW][point])} to ${exact(top)}`);
const tickLabels = (_, levels) => levels.map((level) => number(level, digitsFor(level, levels[1] - levels[0])));
const labelRoom = (_, labels) => 18 + 7 * Math.max(3, ...(labels ?? []).map((label) => label.length));

export function drawTimeline(container, events) {
  const ordered = events.toSorted((first, second) => first.x - second.x);
  const lanes = Object.keys(SCOPES).map((scope) =>
    ordered.map((event) => ((event.scope ?? "unresolved") === scope ? KINDS.indexOf(event.kind) : null)),
  );
  draw(container, events[0].axis, [ordered.map(({ x }) => x), ...lanes], {
    height: 140,
    padding: [4, 28, 0, 0],
    cursor: { points: { show: false }, y: false },
    legend: { live: false, markers: { fill: (plot, series) => plot.series[series].stroke() } },
    scales: { y: { range: [-0.5, KINDS.length - 0.5] } },
    series: [{}, ...Object.entries(SCOPES).map(([label, name]) => ({ label, ...dots(name, 9) }))],
    axes: [timeAxisOf(events[0].axis), axis({ splits: () => [...KINDS.keys()], values: () => KINDS, size: 80, gap: 10 })],
  });
}
