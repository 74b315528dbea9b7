// The settings page: keeping it fresh, and saying what state the box is in.

import { byId, showNotices, showStatus } from "../dom.js";
import { followArrowKeys } from "../remote.js";
import { ask, readJson, repeat } from "../requests.js";
import { buildChoices, pauseEnd } from "./choices.js";
import { showShared, showStored } from "./usage.js";

const REFRESH_SECONDS = 2;
const main = document.querySelector("main");
const showChoices = buildChoices(refresh);
let latest = 0;

function sharing({ uplink, tracker_connected: connected }, state) {
  if (uplink.paused) return ["warning", `Paused until ${pauseEnd(state)}`];
  if (uplink.month_bytes >= (uplink.monthly_limit_bytes ?? Infinity)) {
    return ["warning", "This month’s upload is used up"];
  }
  if (uplink.limit_bytes_per_second === 0) return ["warning", "Not sharing"];
  if (!connected) return ["warning", "Looking for the tracker"];
  return ["good", uplink.gives_way ? "Giving way to your household" : "Sharing"];
}

function notices({ uplink, mapping, reachable }, { save_problem: problem }) {
  const upgraded = "This box keeps the ceiling that it had before its upgrade.";
  const unmapped = "Other boxes cannot connect to this one.";
  return [
    problem && ["bad", "These settings hold now, but are not saved yet.", problem],
    uplink.keeps_old_default && ["disk", upgraded, "Choose Automatic to share what your line can spare."],
    reachable === false && ["disk", unmapped, mapping.remedy],
  ].filter(Boolean);
}

async function refresh() {
  const mine = ++latest;
  const answers = Promise.all([ask("api/stats", readJson), ask("api/settings", readJson)]);
  const [stats, state] = await answers.catch(() => []);
  if (mine !== latest) return;
  main.classList.toggle("stale", !state);
  if (!state) {
    showStatus(byId("connection"), "bad", "Offline");
    return showNotices([["bad", "The box does not answer.", "Check that it is switched on."]]);
  }
  showShared(stats);
  showStored(stats, state);
  showChoices(stats, state);
  showStatus(byId("connection"), ...sharing(stats, state));
  showNotices(notices(stats, state));
  main.hidden = false;
}

followArrowKeys();
repeat(refresh, () => REFRESH_SECONDS);
