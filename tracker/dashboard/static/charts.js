// The charts of server share and of traffic over time.

import { byId, html, svg } from "./dom.js";
import { percent, rate } from "./format.js";

// Boxes fetch ahead in bursts, so the share of a single sample says little.
const WINDOW_SECONDS = 60;
const LEAST_WATCHED_SAMPLES = 3;

// The server share over the window that ends at each sample; NaN while nobody watches.
// Pre-seeding is shown beside it, as it serves later viewers and not those of this minute.
export function recentShares(history) {
  let first = 0;
  return history.map(({ time }, last) => {
    while (first < last && history[first].time <= time - WINDOW_SECONDS) first++;
    const samples = history.slice(first, last + 1);
    const sum = (field) => samples.reduce((total, sample) => total + sample[field], 0);
    if (samples.filter((sample) => sample.watched).length < LEAST_WATCHED_SAMPLES) return NaN;
    return Math.max(0, sum("server") - sum("preseeded")) / sum("watched");
  });
}

export function showCharts(history) {
  const shares = recentShares(history);
  // A lead that is being built can take the share past 100%, which would flatten all the rest.
  const shareTop = Math.min(1, roundUp(Math.max(0.1, ...shares.filter(Number.isFinite))));
  draw(byId("share-chart"), history, shareTop, percent, [["server", shares, "share"]]);

  const series = [
    ["preseeded", history.map((sample) => sample.preseeded), "pre-seeding"],
    ["peers", history.map((sample) => sample.peers)],
    ["server", history.map((sample) => Math.max(0, sample.server - sample.preseeded))],
    ["disk", history.map((sample) => sample.watched)],
  ];
  // A burst of pre-seeding runs off the top, for the same reason.
  const scaled = history.some((sample) => sample.watched) ? series.slice(1) : series;
  const most = Math.max(12_500, ...scaled.flatMap(([, values]) => values));
  draw(byId("traffic-chart"), history, roundUp(8 * most) / 8, rate, series);
}

function roundUp(value) {
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * [1, 2, 3, 4, 6, 8, 10].find((step) => step * unit >= value * 0.999);
}

// Each series is [tone, values, name]. The name is for one that may run off the top.
function draw(holder, history, top, format, series) {
  if (history.length < 2 || !series[0][1].some(Number.isFinite)) {
    holder.replaceChildren(html("p", { class: "empty" }, "This fills in as people watch."));
    return;
  }
  const [start, end] = [history[0].time, history.at(-1).time];
  const point = (value, i) => [
    (100 * (history[i].time - start)) / (end - start || 1),
    100 - 100 * Math.min(1, value / top),
  ];
  const paths = series.flatMap(([tone, values]) =>
    unbrokenRuns(values.map(point)).flatMap((run) => {
      const d = `M${run.join("L")}`;
      const area = svg("path", { class: `area ${tone}`, d: `${d}V100H${run[0][0]}z` });
      return [tone !== "disk" && area, svg("path", { class: `line ${tone}`, d })];
    }),
  );
  const grid = svg("path", { class: "grid", d: "M0 0H100M0 50H100M0 100H100" });
  const label = (axis, style, text) => html("small", { class: axis, style }, text);
  const timeOfDay = (time) => new Date(1000 * time).toLocaleTimeString();
  holder.replaceChildren(
    svg("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none" }, grid, ...paths),
    ...[0, 0.5, 1].map((part) => label("y", { top: `${100 - 100 * part}%` }, format(part * top))),
    label("x", { left: 0 }, timeOfDay(start)),
    label("x", { right: 0 }, timeOfDay(end)),
    ...series.flatMap(([tone, values, name]) => {
      const peak = Math.max(0, ...values.filter(Number.isFinite));
      if (peak <= 1.01 * top) return [];
      const [x] = point(peak, values.indexOf(peak));
      const place = x < 50 ? { left: `${x}%` } : { right: `${100 - x}%` };
      return label(`peak ${tone}`, place, `▲ ${name} reached ${format(peak)}`);
    }),
  );
}

function unbrokenRuns(points) {
  const runs = [[]];
  for (const point of points) {
    if (Number.isFinite(point[1])) runs.at(-1).push(point);
    else runs.push([]);
  }
  return runs.filter((run) => run.length);
}
