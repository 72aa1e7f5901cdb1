// Values with their units. A counter is shown as its rate.

import { digitsFor, number } from "./format.js";

const SYMBOLS = {
  bytes: "B", seconds: "s", percent: "%", ratio: "", celsius: "°C", volts: "V", amperes: "A", watts: "W", joules: "J", hertz: "Hz",
};
const GROWS = ["B", "W", "J", "Hz"];
const SHRINKS = ["s", "V", "A", "W"];
const PREFIXES = ["n", "µ", "m", "", "k", "M", "G", "T", "P"];
const NO_PREFIX = PREFIXES.indexOf("");

export const unitOf = ({ kind, unit }, asRate = kind === "counter") => (asRate ? `${unit}/s` : unit);

// The factor and the symbol that suit values of about this size.
export function scaleFor(size, unit) {
  const [base, per] = unit.endsWith("/s") ? [unit.slice(0, -2), "/s"] : [unit, ""];
  const symbol = Object.hasOwn(SYMBOLS, base) ? SYMBOLS[base] : base;
  const wanted = size ? Math.floor(Math.log10(Math.abs(size)) / 3) : 0;
  const lowest = SHRINKS.includes(symbol) ? -NO_PREFIX : 0;
  const highest = GROWS.includes(symbol) ? PREFIXES.length - 1 - NO_PREFIX : 0;
  const step = Math.min(Math.max(wanted, lowest), highest);
  const whole = PREFIXES[NO_PREFIX + step] + symbol + per;
  return { factor: 1000 ** step, suffix: whole === "" || whole === "%" ? whole : `\u00a0${whole}` };
}

export function quantity(value, unit, digits = 4, roundingMode = undefined, { factor, suffix } = scaleFor(value, unit)) {
  return value == null ? number(value) : number(value / factor, digits, roundingMode) + suffix;
}

export const bytes = (size) => quantity(size, "bytes", 3);

export function reading({ value, bound }, unit) {
  if (value == null) return "no value";
  const { factor, suffix } = scaleFor(value, unit);
  const spread = bound ? ` ± ${number(bound / factor, 3, "ceil")}` : "";
  return number(value / factor, bound ? digitsFor(value, bound) : 7) + spread + suffix;
}
