// Switching between the catalog, a work and the player, and keeping them up to date.

import { byId, showNotices } from "./dom.js";
import { openAbout, showAbout } from "./library/about.js";
import { clearFilters, showCatalog } from "./library/catalog.js";
import { findVideo, findWork, setVideos } from "./library/works.js";
import { currentPlace, followAddress, returnTo } from "./navigation.js";
import { playing, refreshPlaying, startPlaying, stopPlaying } from "./player/player.js";
import { showSources } from "./player/sources.js";
import { followArrowKeys, isBackKey } from "./remote.js";
import { ask, readJson, repeat } from "./requests.js";
import { adviceFor, problemsOf, showBox } from "./status/box.js";

const CATALOG_SECONDS = 5;

let catalogTag; // undefined until the catalog has come
let troubles = { problems: [], advice: [] };
let view; // the id of the one on screen
let shown; // the hash that it shows, which is empty for the catalog
let catalogPlace;

function route() {
  if (catalogTag === undefined) return;
  const { hash } = location;
  const [video, work] = [findVideo(hash.slice(1)), findWork(hash)];
  const wanted = video || work ? hash : "";
  if (hash === shown && playing()) refreshPlaying(video); // even if it has left the catalog
  // In full screen, no other view could take the focus.
  else if (!video && document.fullscreenElement) document.exitFullscreen().finally(route);
  else if (wanted === shown) redraw(work);
  else arrive(wanted, video, work);
  drawNotices();
}

function redraw(work) {
  const place = currentPlace();
  if (work) showAbout(work);
  else showCatalog();
  returnTo(place);
}

function arrive(hash, video, work) {
  if (view === "catalog") catalogPlace = currentPlace();
  const left = playing();
  [shown, view] = [hash, video ? "watch" : work ? "about" : "catalog"];
  stopPlaying();
  for (const main of document.querySelectorAll("main")) main.hidden = main.id !== view;
  byId("search").hidden = byId("settings").hidden = view !== "catalog";
  byId("back").hidden = view === "catalog";
  byId("back").href = video?.work.hasView ? video.work.link : "#";
  const name = video?.display_title ?? work?.name;
  document.title = name ? `${name} – boxnet` : "boxnet";
  scrollTo(0, 0);
  if (video) return startPlaying(video);
  if (work) return openAbout(work, left);
  showCatalog();
  if (!catalogPlace) return;
  returnTo(catalogPlace);
  // The row for continuing may have appeared above it.
  document.activeElement.closest(".card")?.scrollIntoView({ block: "nearest", inline: "nearest" });
}

function drawNotices() {
  const { problems, advice } = troubles;
  const gone = ["warning", "That video is not in the catalog.", "It may have been taken out."];
  const more = view === "catalog" ? [...advice, ...(location.hash ? [gone] : [])] : [];
  showNotices([...problems, ...more]);
}

async function refreshCatalog() {
  async function read(response) {
    const tag = response.headers.get("ETag");
    if (tag && tag === catalogTag) return response.body?.cancel();
    setVideos(await readJson(response));
    catalogTag = tag;
    route();
  }
  const headers = catalogTag ? { "If-None-Match": catalogTag } : {};
  // The status line reports a box that does not answer.
  await ask("api/catalog", read, { seconds: 60, headers }).catch(() => {});
}

async function refreshStatus() {
  const box = await ask("api/stats", readJson).catch(() => null);
  troubles = { problems: problemsOf(box), advice: adviceFor(box) };
  showBox(box);
  if (box && playing()) showSources(box, playing());
  drawNotices();
}

// In the catalog, Back undoes a search, then goes to the top, and only then is the browser's.
function goBack() {
  if (view !== "catalog") byId("back").click();
  else if (clearFilters() || scrollY > 0) scrollToTop();
  else return false;
  return true;
}

function scrollToTop() {
  scrollTo(0, 0);
  if (document.activeElement !== byId("search")) document.activeElement.blur();
}

followAddress(route);
followArrowKeys();
document.addEventListener("keydown", (event) => {
  if (!isBackKey(event) || event.defaultPrevented || event.repeat) return;
  if (goBack()) event.preventDefault();
});
repeat(refreshCatalog, () => CATALOG_SECONDS);
repeat(refreshStatus, () => 1);
