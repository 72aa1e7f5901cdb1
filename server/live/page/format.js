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

export function duration(seconds) {
  const units = [[86_400, "d"], [3600, "h"], [60, "min"], [1, "s"]];
  const [size, unit] = units.find(([length]) => seconds >= 2 * length) ?? units.at(-1);
  return `${Math.max(Math.round(seconds / size), 0)} ${unit}`;
}

export const ago = (seconds) => (seconds == null ? MISSING : `${duration(Date.now() / 1000 - seconds)} ago`);
export const counted = (many, noun) => `${count(many)} ${noun}${many === 1 ? "" : "s"}`;
