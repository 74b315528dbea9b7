// The live panel: where the bytes of the video on screen come from, and the lead.

import { bufferedUntil } from "./controls.js";
import { byId, html } from "../dom.js";
import { clock, percent, plural, rate, size } from "../format.js";
import { wayTo } from "../status/meeting.js";

const MAX_PEER_ROWS = 16;
const HISTORY_POINTS = 60; // the width of the chart's view box
const KINDS = [
  ["disk", "This box’s disk", "bytes_from_disk"],
  ["server", "Server", "bytes_from_server"],
  ["peers", "Other boxes", "bytes_from_peers"],
];

let last, lastTime, leads;

export function resetSources() {
  last = null;
  leads = [];
  drawSources({ sources: [] }, () => 0);
  byId("lead").textContent = "–";
  for (const id of ["source-note", "waiting-reason"]) byId(id).textContent = "";
  for (const id of ["lead-line", "lead-area"]) byId(id).removeAttribute("d");
}

export function showSources(statistics, entry) {
  const { currentTime } = byId("video");
  // Somebody in another room may be watching the same video.
  const distance = (viewing) => Math.abs(viewing.playhead_seconds - currentTime);
  const [viewing] = statistics.viewings
    .filter((one) => one.video === entry.id)
    .sort((a, b) => distance(a) - distance(b));

  const now = performance.now() / 1000;
  if (viewing) {
    const since = (bytes, before) => (last ? (bytes - before) / (now - lastTime) : 0);
    // The box gives averages, which would not add up to the rate of the moment above them.
    const sources = viewing.sources.map((source) => {
      const before = last?.sources.find(({ box }) => box === source.box);
      const current = before ? { bytes_per_second: since(source.bytes, before.bytes) } : {};
      return { ...source, ...current, way: wayTo(statistics, source.box) };
    });
    drawSources({ ...viewing, sources }, (field) => since(viewing[field], last?.[field]));
    [last, lastTime] = [viewing, now];
  } else if (last) {
    const sources = last.sources.map((source) => ({ ...source, bytes_per_second: 0 }));
    drawSources({ ...last, sources }, () => 0);
  }
  byId("source-note").textContent = viewing ? "" : "Nothing is being fetched right now.";
  byId("waiting-reason").textContent = viewing?.problem ?? "";
  drawLead(Math.max(viewing?.lead_seconds ?? 0, bufferedUntil() - currentTime));
}

function drawSources(viewing, rateOf) {
  const bytes = (field) => viewing[field] ?? 0;
  const total = KINDS.reduce((sum, [, , field]) => sum + bytes(field), 0);
  byId("saved").textContent = percent(1 - bytes("bytes_from_server") / total);
  byId("split").replaceChildren(
    ...KINDS.filter(([, , field]) => bytes(field)).map(([tone, , field]) =>
      html("span", { class: tone, style: { flex: bytes(field) } }),
    ),
  );

  const peers = [...viewing.sources].sort((a, b) => b.bytes - a.bytes);
  const rest = peers.splice(MAX_PEER_ROWS);
  const sum = (field) => rest.reduce((total, peer) => total + peer[field], 0);
  const peerRows = peers
    .sort((a, b) => a.box.localeCompare(b.box)) // so that rows keep their places
    .map((peer) => [nameOf(peer), peer.bytes_per_second, peer.bytes]);
  if (rest.length) {
    peerRows.push([plural(rest.length, "more", "more"), sum("bytes_per_second"), sum("bytes")]);
  }
  byId("source-rows").replaceChildren(
    ...KINDS.map(([tone, name, field]) =>
      row(tone, [html("span", { class: "dot" }), name], rateOf(field), bytes(field)),
    ),
    ...peerRows.map(([name, ...numbers]) => row("one-peer", [name], ...numbers)),
  );
}

const nameOf = ({ box, zone, way }) => [box, zone, way && `(${way})`].filter(Boolean).join(" ");

const row = (kind, name, bytesPerSecond, bytes) =>
  html(
    "li",
    { class: kind },
    html("span", {}, ...name),
    html("small", {}, bytesPerSecond >= 1 ? rate(bytesPerSecond) : ""),
    html("span", {}, size(bytes)),
  );

function drawLead(seconds) {
  byId("lead").textContent = seconds < 100 ? `${Math.round(seconds)} s` : clock(seconds);
  leads = [...leads.slice(-HISTORY_POINTS), seconds];
  const top = Math.max(10, ...leads);
  const start = HISTORY_POINTS + 1 - leads.length;
  const line = `M${leads.map((lead, i) => `${start + i} ${20 - (20 * lead) / top}`).join("L")}`;
  byId("lead-line").setAttribute("d", line);
  byId("lead-area").setAttribute("d", `${line}V20H${start}z`);
}
