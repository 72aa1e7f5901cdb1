// Building the selectors that the API takes, from labels and from what a user types.

const TERM = /([^\s=!~"]+)\s*(=~|!~|!=|=)\s*("(?:[^"\\]|\\.)*"|[^\s,]*),?/g;
// These say where a stream comes from, and not what it measures.
const ORIGIN_LABELS = ["host", "hostname", "host_name", "instance", "nodename", "job"];

const quoted = (text) => `"${text.replace(/[\\"]/g, "\\$&").replaceAll("\n", "\\n")}"`;
const matcher = (label, operator, text) => `${/^[a-zA-Z_]\w*$/.test(label) ? label : quoted(label)}${operator}${text}`;

export const selector = (labels) => `{${Object.entries(labels).map(([label, text]) => matcher(label, "=", quoted(text))).join(",")}}`;
export const ownLabels = (labels) => Object.entries(labels).filter(([label]) => !ORIGIN_LABELS.includes(label));
export const onEveryHost = ({ metric, labels }) => selector({ __name__: metric, ...Object.fromEntries(ownLabels(labels)) });
export const asSearch = (label, text) => `${label}=${/^[^\s",]+$/.test(text) ? text : quoted(text)}`;
export const exactly = (node) => node.replace(/[*?[]/g, "[$&]");

// A search has words, which a name must contain, and terms such as `mode=idle`. Or it is a selector or a pattern.
export function searchQuery(search, host) {
  const ofHost = host ? [matcher("host", "=", quoted(host))] : [];
  const [, metric, inside] = search.match(/^([^{]*)\{(.*)\}\s*$/s) ?? [];
  const terms = [...(inside ?? search).matchAll(TERM)];
  const matchers = terms.map(([, label, operator, text]) => matcher(label, operator, text.startsWith('"') ? text : quoted(text)));
  const words = (metric ?? search.replace(TERM, "")).trim();
  const [pattern, q] = metric !== undefined || /[*?]/.test(words) ? [words, ""] : ["", words];
  const all = [...matchers, ...ofHost];
  return { match: all.length ? `${pattern}{${all.join(",")}}` : pattern, [/\s/.test(q) ? "search" : "q"]: q };
}
