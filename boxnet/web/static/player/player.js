// Playing one video: starting it, resuming it, and telling the box where its playhead is.

import { posterPath } from "../library/catalog.js";
import { play, resetControls, setSubtitles } from "./controls.js";
import { byId } from "../dom.js";
import { diagnose, showFailure, UNPLAYABLE } from "./failures.js";
import { clock, size } from "../format.js";
import { positions, rememberPosition } from "../memory.js";
import { ask, readJson } from "../requests.js";
import { setSound } from "./sound.js";
import { resetSources } from "./sources.js";

const REPORT_SECONDS = 2;

const video = byId("video");
let entry = null;
let reportTimer;
let attempt = 0; // so that a late answer about an earlier attempt is dropped

export const playing = () => entry;

const address = () =>
  new URL(`videos/${entry.id}/${encodeURIComponent(entry.file_name)}`, location.href).href;

export function startPlaying(chosen) {
  entry = chosen;
  document.title = `${entry.title} – boxnet`;
  byId("title").textContent = entry.title;
  showFacts();
  byId("download").href = `${address()}?download=1`;
  byId("copy").textContent = "Copy link for VLC";
  if (entry.has_poster) video.poster = posterPath(entry);
  resetSources();
  load(rememberedSeconds());
  reportTimer = setInterval(report, 1000 * REPORT_SECONDS);
}

function showFacts(...more) {
  const facts = [clock(Math.round(entry.duration)), size(entry.size), entry.file_name, ...more];
  byId("facts").textContent = facts.join(" · ");
}

export function stopPlaying() {
  if (!entry) return;
  remember();
  entry = null;
  attempt++;
  clearInterval(reportTimer);
  document.title = "boxnet";
  if (document.fullscreenElement) document.exitFullscreen();
  // This closes the connection, which is what stops the box from fetching.
  video.removeAttribute("src");
  video.removeAttribute("poster");
  video.load();
}

const rememberedSeconds = () => positions().get(entry.id) ?? 0;

async function load(seconds) {
  const mine = ++attempt;
  showFailure(null);
  setSound(undefined);
  video.src = address();
  video.currentTime = seconds;
  resetControls(entry.duration);
  byId("waiting").hidden = false;
  byId("play").focus({ preventScroll: true });
  play();
  // Without the manifest there is no video either, and that failure is explained.
  const details = await ask(`api/videos/${entry.id}`, readJson, { seconds: 30 }).catch(() => null);
  if (!details || mine !== attempt) return;
  setSubtitles(details.subtitles, details.sound?.[0]?.language);
  setSound(details.sound);
  if (details.sound?.length === 0) showFacts("no sound track");
}

const hasStarted = () => entry && video.readyState >= video.HAVE_METADATA;

function remember() {
  if (hasStarted()) rememberPosition(entry, video.currentTime);
}

function report() {
  if (!hasStarted() || video.error) return;
  if (!video.paused) remember();
  const body = JSON.stringify({ playhead_seconds: video.currentTime, speed: video.playbackRate });
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body };
  // The next report makes up for a lost one.
  ask(`api/videos/${entry.id}/playhead`, () => {}, options).catch(() => {});
}

async function copyLink() {
  try {
    await navigator.clipboard.writeText(address());
    byId("copy").textContent = "Link copied";
  } catch {
    prompt("Open this link in VLC:", address()); // plain HTTP has no clipboard
  }
}

// No link opens VLC everywhere, but a playlist file does.
function openOutside() {
  const link = document.createElement("a");
  const playlist = new Blob([`#EXTM3U\n${address()}\n`], { type: "audio/x-mpegurl" });
  link.href = URL.createObjectURL(playlist);
  link.download = `${entry.file_name}.m3u`;
  link.click();
}

video.addEventListener("error", async () => {
  if (!entry) return;
  const mine = attempt;
  remember();
  const failure = await diagnose(video, entry, address());
  if (mine === attempt) showFailure(failure, address());
});
video.addEventListener("loadeddata", () => {
  if (!entry || video.videoWidth) return;
  video.pause(); // the browser knows the sound's format but not the picture's
  showFailure(UNPLAYABLE, address());
});
video.addEventListener("waiting", () => (byId("waiting").hidden = false));
for (const name of ["canplay", "playing"]) {
  video.addEventListener(name, () => (byId("waiting").hidden = true));
}
for (const name of ["seeked", "ratechange", "playing", "pause"]) {
  video.addEventListener(name, report);
}
for (const name of ["seeked", "pause"]) video.addEventListener(name, remember);
addEventListener("pagehide", remember);

byId("retry").addEventListener("click", () => load(video.currentTime || rememberedSeconds()));
byId("copy").addEventListener("click", copyLink);
byId("open-outside").addEventListener("click", openOutside);
byId("hear-outside").addEventListener("click", openOutside);
byId("restart").addEventListener("click", () => {
  video.currentTime = 0;
  play();
});
