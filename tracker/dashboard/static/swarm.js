// The picture of the swarm: boxes on a ring, by zone, around the server.

import { byId, svg } from "./dom.js";
import { count, plural, rate } from "./format.js";

const [RING_X, RING_Y] = [205, 180];
const HUB_RADIUS = 27;
const MAX_LABEL_LETTERS = 10; // what fits beside the ring
const MAX_MOVING_FLOWS = 60; // animating more keeps a processor busy

export function showSwarm({ boxes, others, flows }) {
  const places = new Map([
    ["server", [others ? -65 : 0, 0]],
    ["others", [65, 0]],
  ]);
  boxes.forEach((box, i) => {
    const angle = (2 * Math.PI * (i + 0.5)) / boxes.length;
    places.set(box.id, [RING_X * Math.sin(angle), -RING_Y * Math.cos(angle)]);
  });
  // Flows come largest first. Those of the merged boxes would dwarf the rest.
  const largest = flows.find((flow) => ![flow.source, flow.box].includes("others")) ?? flows[0];
  byId("swarm").replaceChildren(
    ...flows.flatMap((flow, i) => drawFlow(flow, places, largest, i < MAX_MOVING_FLOWS)),
    ...boxes.map((box) => drawBox(box, places.get(box.id), boxes.length > 16 ? 7 : 11)),
    drawHub("server", "server", places.get("server")),
    ...(others ? [drawHub("idle", `+${count(others)}`, places.get("others"))] : []),
  );
  byId("swarm-note").textContent = others
    ? `The ${boxes.length} busiest boxes; the other ${count(others)} are drawn as one.`
    : `${plural(boxes.length, "box", "boxes")}. Dots move with the data; thicker is faster.`;
}

function drawFlow(flow, places, largest, moving) {
  const [[x1, y1], [x2, y2]] = [places.get(flow.source), places.get(flow.box)];
  // Bent inwards, and to one side so that opposite flows do not hide each other.
  const bend = [0.38 * (x1 + x2) + 0.2 * (y2 - y1), 0.38 * (y1 + y2) - 0.2 * (x2 - x1)];
  const d = `M${x1} ${y1}Q${bend} ${x2} ${y2}`;
  const tone = flow.source === "server" ? "server" : "peers";
  const width =
    0.6 + 3.4 * Math.sqrt(Math.min(1, flow.bytes_per_second / largest.bytes_per_second));
  const hint = `${flow.source.slice(0, 8)} → ${flow.box.slice(0, 8)}: ${rate(flow.bytes_per_second)}`;
  const line = svg("path", { class: tone, d, "stroke-width": width }, svg("title", {}, hint));
  if (!moving) return [line];
  // In step with the clock, so that redrawing does not make the dots jump.
  const style = { "animation-delay": `${-(performance.now() % 1000)}ms` };
  return [line, svg("path", { class: `${tone} moving`, d, "stroke-width": width + 1, style })];
}

function label({ name, id }) {
  const letters = [...name];
  if (letters.length > MAX_LABEL_LETTERS) return `${letters.slice(0, MAX_LABEL_LETTERS - 1).join("")}…`;
  return name || id.slice(0, 4);
}

function drawBox(box, [x, y], radius) {
  const out = 1 + (radius + 7) / RING_Y;
  const anchor = Math.abs(x) < 25 ? "middle" : x < 0 ? "end" : "start";
  return svg(
    "g",
    { class: `box ${box.state} ${box.reachable === false ? "unreachable" : ""}` },
    svg("title", {}, [box.name, box.id, box.zone, box.state].filter(Boolean).join(" · ")),
    svg("circle", { cx: x, cy: y, r: radius }),
    svg("text", { x: x * out, y: y * out, "text-anchor": anchor }, label(box)),
  );
}

const drawHub = (tone, name, [x, y]) =>
  svg(
    "g",
    { class: `hub ${tone}` },
    svg("circle", { cx: x, cy: y, r: HUB_RADIUS }),
    svg("text", { x, y }, name),
  );
