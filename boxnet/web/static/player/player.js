// Playing one video: starting it, resuming it, and telling the box where its playhead is.

import { joined, posterPath } from "../library/cards.js";
import { nextEpisode } from "../library/works.js";
import { play, resetControls, setSubtitles } from "./controls.js";
import { byId } from "../dom.js";
import { diagnose, showFailure, UNPLAYABLE } from "./failures.js";
import { clock, size } from "../format.js";
import { progress, rememberPosition } from "../memory.js";
import { ask, readJson } from "../requests.js";
import { setNext } from "./next.js";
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
  refreshPlaying(chosen);
  showFacts();
  byId("plot").textContent = "";
  byId("download").href = `${address()}?download=1`;
  byId("copy").textContent = "Copy link for VLC";
  if (entry.has_poster) video.poster = posterPath(entry);
  resetSources();
  load(rememberedSeconds());
  reportTimer = setInterval(report, 1000 * REPORT_SECONDS);
}

// Takes the video as a newer catalog has it, which may hold the next episode.
export function refreshPlaying(newer) {
  entry = newer ?? entry;
  const { work } = entry;
  byId("title").textContent = entry.display_title;
  byId("to-work").hidden = !work.isSeries && !work.extras.length;
  byId("to-work").textContent = work.isSeries ? "All episodes" : "Film and extras";
  byId("to-work").href = work.link;
  setNext(nextEpisode(entry));
}

function showFacts(...more) {
  const { year, duration, file_name: name } = entry;
  const length = clock(Math.round(duration));
  byId("facts").textContent = joined(year, length, size(entry.size), name, ...more);
}

export function stopPlaying() {
  if (!entry) return;
  remember();
  entry = null;
  attempt++;
  clearInterval(reportTimer);
  setNext(undefined);
  // This closes the connection, which is what stops the box from fetching.
  video.removeAttribute("src");
  video.removeAttribute("poster");
  video.load();
}

const rememberedSeconds = () => progress().get(entry.id)?.seconds ?? 0;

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
  byId("plot").textContent = details.plot ?? "";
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
