// Numbers and times, as a reader wants them. What is not known is a dash.

const MISSING = "–";
const MOST_DIGITS = 15;

export const count = (value) => value?.toLocaleString("en") ?? MISSING;
export const percent = (share) => (Number.isFinite(share) ? `${(100 * share).toFixed(1)}%` : MISSING);
export const moment = (time) => String(time ?? MISSING).replace("T", " ");

export function number(value, digits = 4, roundingMode = "halfExpand") {
  if (value == null) return MISSING;
  const size = Math.abs(value);
  const plain = size === 0 || (size >= 1e-4 && size < 1e12);
  const whole = plain && size >= 1 ? Math.floor(Math.log10(size)) + 1 : 0;
  const maximumSignificantDigits = Math.max(digits, whole);
  return value.toLocaleString("en", { maximumSignificantDigits, roundingMode, notation: plain ? "standard" : "scientific" });
}

// Enough digits that rounding `value` is small beside `spread`.
export function digitsFor(value, spread) {
  const digits = Math.ceil(Math.log10(Math.abs(value / spread))) + 3;
  return Number.isNaN(digits) ? 4 : Math.min(Math.max(digits, 3), MOST_DIGITS);
}

export function reading({ value, bound }) {
  return value == null ? "gap" : `${number(value, digitsFor(value, bound))} ± ${number(bound, 3, "ceil")}`;
}

export function bytes(size) {
  const units = ["B", "kB", "MB", "GB", "TB"];
  const step = Math.min(Math.floor(Math.log10(size || 1) / 3), units.length - 1);
  return `${number(size / 1000 ** step, 3)} ${units[step]}`;
}
