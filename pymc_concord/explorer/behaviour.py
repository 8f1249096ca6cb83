"""What the page does when a control changes: the two callbacks that Bokeh runs in the browser."""

REDRAW = """
const view = views[Number(chooser.value)], all = view.edges.data, {name, x, y} = nodes.data;
const typed = search.value.trim();
let centre = name.indexOf(search.value);
if (centre < 0 && typed) centre = name.findIndex((n) => n.toLowerCase() === typed.toLowerCase());

// The edges are sorted by probability. As in select_graph, 1 means those of every draw.
const least = Number(slider.value.toFixed(6));  // The slider's steps gather rounding errors.
let rows = [];
for (let i = 0; i < all.probability.length; i++) {
  if (all.probability[i] <= least && all.probability[i] < 1) break;
  rows.push(i);
}

// A neighbourhood is drawn afresh, as a ring around its variable.
const place = new Map();
if (centre >= 0) {
  const ring = rows
    .filter((i) => all.first[i] === centre || all.second[i] === centre)
    .map((i) => all.first[i] + all.second[i] - centre);
  place.set(centre, [0, 0]);
  ring.forEach((j, k) => {
    const angle = (2 * Math.PI * k) / ring.length + 0.3;
    place.set(j, [Math.sin(angle), Math.cos(angle)]);
  });
  rows = rows.filter((i) => place.has(all.first[i]) && place.has(all.second[i]));
} else {
  name.forEach((_, j) => place.set(j, [x[j], y[j]]));
}

const members = [...place.keys()], small = members.length <= 60;
const take = (values) => rows.map((i) => values[i]);
const at = (ends, axis) => rows.map((i) => place.get(ends[i])[axis]);
const largest = rows.reduce((most, i) => Math.max(most, Math.abs(all.mean[i])), 0);
const isBeside = (i) => centre >= 0 && all.first[i] !== centre && all.second[i] !== centre;
const byGroup = (i) => labels.map((g, k) => `${g}: ${all["group_" + k][i].toFixed(2)}`).join(", ");
shown_edges.selected.indices = [];
shown_edges.data = {
  source: take(all.first).map((j) => name[j]), target: take(all.second).map((j) => name[j]),
  x0: at(all.first, 0), y0: at(all.first, 1), x1: at(all.second, 0), y1: at(all.second, 1),
  probability: take(all.probability), mean: take(all.mean), log10_factor: take(all.log10_factor),
  hdi_low: take(all.hdi_low), hdi_high: take(all.hdi_high),
  factor: take(all.log10_factor).map((log) =>
    isNaN(log) ? "none" : log > 6 ? `1e${Math.round(log)}` : `${+(10 ** log).toPrecision(2)}`),
  groups: rows.map((i) => (view.differences ? byGroup(i) : "")),
  colour: take(all.mean).map((m) => colours[view.differences ? 2 : Number(m < 0)]),
  width: take(all.mean).map((m) => 0.6 + ((small ? 6 : 2) * Math.abs(m)) / largest),
  alpha: rows.map((i) => (isBeside(i) ? 0.25 : small ? 0.85 : 0.55)),
};
shown_nodes.data = {
  ...Object.fromEntries(["name", "group", "colour", "marker"].map(
    (key) => [key, members.map((j) => nodes.data[key][j])])),
  x: members.map((j) => place.get(j)[0]), y: members.map((j) => place.get(j)[1]),
  size: members.map(() => Math.max(1.5, Math.min(15, 130 / Math.sqrt(members.length)))),
};
const named = small ? members : centre >= 0 ? [centre] : [];
shown_names.data = {
  x: named.map((j) => place.get(j)[0]), y: named.map((j) => place.get(j)[1]),
  text: named.map((j) =>
    name[j].length > 28 ? name[j].slice(0, 17) + "\\u2026" + name[j].slice(-10) : name[j]),
};
hover.tooltips = view.tooltips;
for (const column of table.columns) column.visible = view.fields.includes(column.field);
if (cb_obj === search) {
  for (const range of ranges) range.setv({start: range.reset_start, end: range.reset_end});
}

const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;
let text = count(rows.length, view.differences ? "difference" : "edge");
text += centre >= 0 ? ` among ${name[centre]} and its ${count(members.length - 1, "neighbour")}.`
  : ` among ${count(name.length, "variable")}.`;
if (typed && centre < 0) text = `No variable is called ${typed}. ${text}`;
if (view.left_out && all.probability.at(-1) > least) {
  text += " There are more at this threshold, which the page does not hold.";
}
status.text = text;
"""

VISIT = """
const [tapped] = shown_nodes.selected.indices;
if (tapped !== undefined) {
  const name = shown_nodes.data.name[tapped];
  shown_nodes.selected.indices = [];
  search.value = name === search.value ? "" : name;
}
"""
