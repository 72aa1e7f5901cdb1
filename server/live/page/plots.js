// The plots, drawn with uPlot.

import { digitsFor } from "./format.js";
import { quantity, scaleFor } from "./units.js";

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
const [HIGH, LOW, UPPER, LOWER, KIND] = [1, 2, 6, 7, 9];
const MOST_DOTS = 200;
const LEAST_DRAG_PIXELS = 5;
// The golden angle keeps neighbours' colours apart, however many lines there are.
const [FIRST_HUE, HUE_STEP] = [210, 137.5];

const colour = (name) => () => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
const dots = (name, size) => ({ stroke: colour(name), paths: () => null, points: { show: true, size, width: 0, fill: colour(name) } });
const axis = (more) => ({ stroke: colour("quiet"), grid: { stroke: colour("rule"), width: 1 }, ticks: { show: false }, ...more });
const timeAxisOf = (kind) => axis(kind === "step" ? {} : { values: TIME_TICKS, space: 70 });

const plots = new Map();

// Shows `data` in the container's plot, which is made anew only when its `form` changes.
function draw(container, timeAxis, form, data, options) {
  let shown = plots.get(container);
  if (shown?.form !== form) {
    shown?.plot.destroy();
    shown?.resizing.disconnect();
    const scales = { ...options.scales, x: { time: timeAxis !== "step" } };
    const tzDate = (seconds) => uPlot.tzDate(new Date(seconds * 1000), "Etc/UTC");
    const plot = new uPlot({ ...options, scales, tzDate, width: container.clientWidth }, data, container);
    const resizing = new ResizeObserver(() => plot.setSize({ width: container.clientWidth, height: options.height }));
    resizing.observe(container);
    plots.set(container, (shown = { form, plot, resizing }));
  }
  shown.plot.setData(data);
}

// What the plots of values share. Dragging over one sends `rangechosen`, so that the range is read anew in more detail.
function chartOptions(container, timeAxis, unit, series) {
  const spell = (x) => (timeAxis === "step" ? String(Math.round(x)) : new Date(x * 1000).toISOString());
  function setSelect(plot) {
    const { left, width } = plot.select;
    if (width < LEAST_DRAG_PIXELS) return;
    const [start, end] = [left, left + width].map((pixel) => spell(plot.posToVal(pixel, "x")));
    plot.setSelect({ width: 0, height: 0 }, false);
    container.dispatchEvent(new CustomEvent("rangechosen", { detail: { start, end } }));
  }
  const time = timeAxis === "step" ? { label: "step" } : { label: timeAxis === "utc" ? "UTC" : "time", value: FULL_TIME };
  return {
    height: 300,
    cursor: { points: { show: false }, drag: { setScale: false } },
    hooks: { setSelect: [setSelect] },
    series: [time, ...series],
    axes: [timeAxisOf(timeAxis), axis({ values: (_, levels) => tickLabels(levels, unit), size: labelRoom })],
  };
}

export function drawView(container, history, forecast, unit) {
  const { x, value, low, high, messages, thresholds, rate } = history;
  const exact = (level) => quantity(level, unit, 6);
  const ranged = (lowRow) => (plot, top, _, point) => (top == null ? "–" : `${exact(plot.data[lowRow][point])} to ${exact(top)}`);
  const line = (label, name, more) => ({ label, stroke: colour(name), width: 1.5, points: { show: false }, value: (_, level) => exact(level), ...more });
  const edge = { stroke: () => "transparent", points: { show: false } };
  const [marks, kinds] = eventMarks(history);
  // A dot on most points would only hide the line.
  const isSparse = messages.filter(Boolean).length < MOST_DOTS;
  const spoken = value.map((level, point) => (isSparse && messages[point] ? level : null));
  const ahead = (forecast?.x ?? []).flatMap((time, step) => (time > x.at(-1) ? [step] : []));
  const past = (column) => [...column, ...ahead.map(() => null)];
  const future = (column) => [...x.map(() => null), ...ahead.map((step) => column[step])];
  const times = [...x, ...ahead.map((step) => forecast.x[step])];
  const data = [times, ...[high, low, value, spoken, marks].map(past), ...["upper", "lower", "predicted"].map((name) => future(forecast?.[name])), past(kinds)];
  const listed = forecast ? "listed" : "unlisted";
  const options = chartOptions(container, history.axis, unit, [
    { ...edge, label: "band", value: ranged(LOW) },
    { ...edge, class: "unlisted" },
    line(rate ? "rate" : "view", "view"),
    { label: "sent", ...dots("message", 5), value: (_, level) => (level == null ? "–" : "yes") },
    { label: "event", ...dots("critical", 11), value: (plot, _, __, point) => KINDS[plot.data[KIND][point]] ?? "–" },
    { ...edge, label: "90%", value: ranged(LOWER), class: listed },
    { ...edge, class: "unlisted" },
    line("forecast", "live", { dash: [5, 4], class: listed }),
  ]);
  const fills = { [HIGH]: colour("band"), [UPPER]: colour("outlook") };
  const levels = rate ? [] : thresholds;
  draw(container, history.axis, JSON.stringify([history.axis, unit, rate, listed, levels]), data, {
    ...options,
    hooks: { ...options.hooks, draw: [(plot) => levels.forEach((threshold) => drawThreshold(plot, threshold))] },
    legend: { markers: { fill: (plot, series) => (fills[series] ?? plot.series[series].stroke)() } },
    bands: [{ series: [HIGH, LOW], fill: fills[HIGH] }, { series: [UPPER, LOWER], fill: fills[UPPER] }],
  });
}

function drawThreshold({ ctx, bbox, valToPos }, { rule, above, below }) {
  const y = valToPos(above ?? below, "y", true);
  if (!(y >= bbox.top && y <= bbox.top + bbox.height)) return;
  ctx.save();
  ctx.strokeStyle = ctx.fillStyle = colour("critical")();
  ctx.lineWidth = devicePixelRatio;
  ctx.setLineDash([3 * devicePixelRatio]);
  ctx.strokeRect(bbox.left, y, bbox.width, 0);
  Object.assign(ctx, { textAlign: "left", textBaseline: "bottom" });
  ctx.fillText(rule, bbox.left + 4, y - 2);
  ctx.restore();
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

export function drawSeveral(container, series, names, unit) {
  const lines = names.map((label, at) => ({
    label,
    stroke: `hsl(${(FIRST_HUE + at * HUE_STEP) % 360} 65% 48%)`,
    width: 1.3,
    points: { show: false },
    value: (plot, _, row, point) => quantity(plot.data[row].findLast((level, place) => level !== undefined && place <= (point ?? Infinity)), unit),
  }));
  const { axis: timeAxis } = series[0];
  const options = chartOptions(container, timeAxis, unit, lines);
  const data = uPlot.join(series.map(({ x, value }) => [x, value]));
  draw(container, timeAxis, JSON.stringify([timeAxis, unit, names]), data, {
    ...options,
    cursor: { ...options.cursor, focus: { prox: 20 } },
    legend: { markers: { fill: (plot, row) => plot.series[row].stroke() } },
  });
}

function tickLabels(levels, unit) {
  const scale = scaleFor(Math.max(...levels.map(Math.abs)), unit);
  return levels.map((level) => quantity(level, unit, digitsFor(level, levels[1] - levels[0]), undefined, scale));
}

const labelRoom = (_, labels) => 18 + 7 * Math.max(3, ...(labels ?? []).map((label) => label.length));

export function drawTimeline(container, events) {
  const ordered = events.toSorted((first, second) => first.x - second.x);
  const lanes = Object.keys(SCOPES).map((scope) =>
    ordered.map((event) => ((event.scope ?? "unresolved") === scope ? KINDS.indexOf(event.kind) : null)),
  );
  draw(container, events[0].axis, events[0].axis, [ordered.map(({ x }) => x), ...lanes], {
    height: 140,
    padding: [4, 28, 0, 0],
    cursor: { points: { show: false }, y: false, drag: { x: false } },
    legend: { live: false, markers: { fill: (plot, series) => plot.series[series].stroke() } },
    scales: { y: { range: [-0.5, KINDS.length - 0.5] } },
    series: [{}, ...Object.entries(SCOPES).map(([label, name]) => ({ label, ...dots(name, 9) }))],
    axes: [timeAxisOf(events[0].axis), axis({ splits: () => [...KINDS.keys()], values: () => KINDS, size: 80, gap: 10 })],
  });
}
