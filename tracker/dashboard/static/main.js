// The dashboard's headline figures, and keeping everything fresh.

import { recentShares, showCharts } from "./charts.js";
import { byId, html, meter, showNotices, showStatus } from "./dom.js";
import { count, percent, plural, rate, size } from "./format.js";
import { invite } from "./members.js";
import { followArrowKeys } from "./remote.js";
import { ask, readJson, repeat } from "./requests.js";
import { showSwarm } from "./swarm.js";
import { tableRefreshers } from "./tables.js";

const LARGE_NETWORK_BOXES = 1000; // from here on, listing the network costs the tracker real time

let boxesOnline = 0;

const seconds = (value) => `${value.toFixed(value < 10 ? 2 : 0)}\u00a0s`;

function peakFigure(peak) {
  if (!peak) return ["Evening peak", "–", "the server has served no viewer"];
  const began = new Date(1000 * peak.time);
  const when = began.toLocaleString([], { weekday: "short", hour: "2-digit", minute: "2-digit" });
  const share = percent(peak.server / peak.watched);
  return ["Evening peak", rate(peak.server), `from the server, ${when}; a share of ${share}`, "server"];
}

function showFigures(now) {
  const forViewers = now.bytes_from_server - now.bytes_preseeded;
  // To a tenth, as `boxnet status` gives them.
  const share = (sent) =>
    now.bytes_watched ? `${((100 * sent) / now.bytes_watched).toFixed(1)}%` : "–";
  const recent = recentShares(now.history).at(-1);
  const lately = Number.isFinite(recent) ? `; ${percent(recent)} in the last minute` : "";
  const figures = [
    ["Server share", share(forViewers), `without pre-seeding${lately}`, "server"],
    [
      "Server share",
      share(now.bytes_from_server),
      `with pre-seeding, which took ${size(now.bytes_preseeded)}`,
      "preseeded",
    ],
    peakFigure(now.peak),
    [
      "Sent by boxes",
      size(now.bytes_from_peers),
      `${size(now.bytes_from_server)} by the server`,
      "peers",
    ],
    ["Viewers", count(now.viewers), plural(now.helper_boxes, "helper box", "helper boxes")],
    [
      "Boxes online",
      count(now.boxes_online),
      `${count(now.boxes_unreachable)} unreachable, ${count(now.boxes_confined)} cannot punch`,
    ],
    now.startups
      ? [
          "Start-up",
          seconds(now.startup_median_seconds),
          `median; 95% in ${seconds(now.startup_p95_seconds)}`,
        ]
      : ["Start-up", "–", "nothing has been played"],
    [
      "Stalls",
      now.stall_seconds ? seconds(now.stall_seconds) : "none",
      `in ${size(now.bytes_watched)} watched`,
    ],
  ];
  byId("figures").replaceChildren(
    ...figures.map(([name, value, detail, tone = ""]) =>
      html(
        "div",
        { class: `panel ${tone}` },
        html("h2", {}, name),
        html("strong", {}, value),
        html("small", {}, detail),
      ),
    ),
  );
}

function showPreseeding(now) {
  const { allocation_bytes: held, allocation_planned_bytes: planned } = now;
  const facts = [
    planned ? `${size(held)} of ${size(planned)} is in place` : "Nothing is planned yet",
  ];
  if (now.predicted_server_share !== null) {
    facts.push(`the plan predicts a server share of ${percent(now.predicted_server_share)}`);
  }
  byId("preseed-progress").replaceChildren(facts.join("; "), meter(held / planned, "disk"));
  byId("preseed").hidden = held >= 0.98 * planned; // the plan allows for some overhead
}

function showKeys({ edition, certificates, boxes_of_release_1: old }) {
  const date = (time) => new Date(1000 * time).toISOString().slice(0, 10);
  const facts = certificates.map(
    ({ role, id, expires_at }) => `${role} ${id.slice(0, 12)} is certified until ${date(expires_at)}`,
  );
  if (!edition) facts.push("certificates never expire until the first “boxnet keys renew”");
  if (old) facts.push(`${plural(old, "box", "boxes")} of release 1 cannot follow a change`);
  byId("key-facts").textContent = [`Edition ${edition}`, ...facts].join("; ");
}

function showTrouble(error) {
  if (error.status === 401) return location.reload(); // the token has changed
  showStatus(byId("connection"), "bad", "Offline");
  showNotices([["bad", "The tracker does not answer.", "These are the last figures it gave."]]);
  document.querySelector("main").classList.add("stale");
}

async function refresh() {
  const [now, swarm, keys] = await Promise.all([
    ask("api/stats", readJson),
    ask("api/swarm", readJson),
    ask("api/keys", readJson),
    ...tableRefreshers.map((refreshTable) => refreshTable()),
  ]);
  boxesOnline = now.boxes_online;
  showFigures(now);
  showCharts(now.history);
  showPreseeding(now);
  showSwarm(swarm);
  showKeys(keys);
  const parts = [plural(now.videos, "video"), plural(now.servers, "server")];
  showStatus(byId("connection"), now.servers ? "good" : "warning", `Live · ${parts.join(" · ")}`);
  const noServer = ["warning", "No server is online.", "Only videos that boxes hold can play."];
  const ofKeys = keys.warnings.map((warning) => ["warning", "Keys need attention.", warning]);
  showNotices([...(now.servers ? [] : [noServer]), ...ofKeys]);
  document.querySelector("main").classList.remove("stale");
}

byId("preseed").addEventListener("click", async ({ target }) => {
  const options = { method: "POST", headers: { "Content-Type": "application/json" } };
  const done = await ask("api/preseed", (response) => response.ok, options).catch(() => false);
  target.textContent = done ? "Pre-seeding has started" : "That failed; try again";
  setTimeout(() => (target.textContent = "Pre-seed now"), 5000);
});
byId("new-invite").addEventListener("click", invite);
document.addEventListener("members-changed", () => refresh().catch(showTrouble));
followArrowKeys();
repeat(
  () => refresh().catch(showTrouble),
  () => (boxesOnline < LARGE_NETWORK_BOXES ? 1.5 : 5),
);
