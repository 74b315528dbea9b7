// Switching between the catalog and the player, and keeping both up to date.

import { findEntry, returnToCatalog, setEntries } from "./library/catalog.js";
import { byId, showNotices, showStatus } from "./dom.js";
import { meetsHiddenBoxes, showMeeting } from "./status/meeting.js";
import { playing, startPlaying, stopPlaying } from "./player/player.js";
import { followArrowKeys } from "./remote.js";
import { ask, readJson, repeat } from "./requests.js";
import { showSources } from "./player/sources.js";
import { showUplink, uplinkAdvice } from "./status/uplink.js";

const CATALOG_SECONDS = 5;

let catalogTag; // undefined until the catalog has come
let problems = [];
let catalogScroll = 0;

const wantedId = () => location.hash.slice(1);

function route() {
  const left = playing();
  const entry = findEntry(wantedId());
  if (!left || left.id !== wantedId()) {
    if (!left) catalogScroll = scrollY;
    stopPlaying();
    byId("watch").hidden = byId("back").hidden = !entry;
    byId("catalog").hidden = byId("search").hidden = Boolean(entry);
    if (entry) {
      scrollTo(0, 0);
      startPlaying(entry);
    } else if (left) {
      scrollTo(0, catalogScroll);
      returnToCatalog(left.id);
    }
  }
  drawNotices();
}

function drawNotices() {
  const missing = catalogTag !== undefined && wantedId() && !playing();
  const gone = ["warning", "That video is not in the catalog.", "It may have been taken out."];
  showNotices(missing ? [...problems, gone] : problems);
}

async function refreshCatalog() {
  async function read(response) {
    const tag = response.headers.get("ETag");
    if (tag && tag === catalogTag) return response.body?.cancel();
    setEntries(await readJson(response));
    catalogTag = tag;
    route();
  }
  const headers = catalogTag ? { "If-None-Match": catalogTag } : {};
  // The status line reports a box that does not answer.
  await ask("api/catalog", read, { seconds: 60, headers }).catch(() => {});
}

async function refreshStatus() {
  const box = await ask("api/stats", readJson).catch(() => null);
  if (box) {
    problems = problemsOf(box);
    const [tone, text] = box.tracker_connected ? ["good", "Connected"] : ["warning", "No tracker"];
    showStatus(byId("connection"), tone, text);
    showMeeting(box);
    showUplink(box);
    if (playing()) showSources(box, playing());
  } else {
    const remedy = "Check that it is on and on this network. This page keeps trying.";
    problems = [["bad", "The box does not answer.", remedy]];
    showStatus(byId("connection"), "bad", "Offline");
  }
  drawNotices();
}

function problemsOf(box) {
  const found = [
    ["warning", "No link to the tracker, so new videos will not appear.", box.tracker_problem],
    ["warning", "Only videos that boxes hold can play for now.", box.server_problem],
    ["warning", "The box’s disk has a problem.", box.disk_problem],
  ].filter(([, , detail]) => detail);
  if (box.reachable === false && !meetsHiddenBoxes(box) && !playing()) {
    const remedy = `Videos still play, but it shares less. ${box.mapping.remedy}`;
    found.push(["disk", "Other boxes cannot reach this one.", remedy]);
  }
  return playing() ? found : [...found, ...uplinkAdvice(box)];
}

history.scrollRestoration = "manual";
addEventListener("hashchange", route);
followArrowKeys();
repeat(refreshCatalog, () => CATALOG_SECONDS);
repeat(refreshStatus, () => 1);
