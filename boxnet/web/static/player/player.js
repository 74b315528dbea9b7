// Playing one video: choosing its stream, resuming it, and turning to another if that one fails.

import { byId } from "../dom.js";
import { posterPath } from "../library/cards.js";
import { nextEpisode } from "../library/works.js";
import { progress, rememberPosition } from "../memory.js";
import { ask, readJson } from "../requests.js";
import { showCaption } from "./caption.js";
import { showChoices } from "./choices.js";
import { play, resetControls } from "./controls.js";
import { diagnose, INTERRUPTED, showFailure, UNPLAYABLE } from "./failures.js";
import { setNext } from "./next.js";
import { watchForSilence } from "./silence.js";
import { resetSources } from "./sources.js";
import { adaptiveStream, Original } from "./streams.js";
import { pickSubtitles, setSubtitles } from "./subtitles.js";

const REMEMBER_SECONDS = 2;
const RETRY_SECONDS = 3;
const FELL_BACK = "The adaptive version did not play, so this is the original.";
const KEPT_ADAPTIVE = "This browser cannot play the original, so this is the adaptive version.";

const video = byId("video");
let entry = null;
let details; // undefined until they have come
let stream; // a late answer about any other is dropped
let timers = [];
let hasAdaptiveFailed, spokenLanguage;

export const playing = () => entry;

const isAdaptable = () => Boolean(entry.adaptive && adaptiveStream());

export function startPlaying(chosen) {
  entry = chosen;
  details = undefined;
  hasAdaptiveFailed = false;
  if (entry.has_poster) video.poster = posterPath(entry);
  setSubtitles([]);
  resetSources();
  open(isAdaptable(), { seconds: progress().get(entry.id)?.seconds ?? 0 });
  setNext(nextEpisode(entry));
  byId("play").focus({ preventScroll: true });
}

// Takes the video as a newer catalog has it, with a next episode or renditions that are new.
export function refreshPlaying(newer) {
  if (!newer) return;
  const isConverted = newer.adaptive && !entry.adaptive;
  entry = stream.entry = newer;
  setNext(nextEpisode(entry));
  const isLacking = !byId("failure").hidden || !byId("silence").hidden;
  if (isConverted && isLacking && isAdaptable()) open(true);
  else draw();
}

export function stopPlaying() {
  if (!entry) return;
  closeStream();
  entry = null;
  setNext(undefined);
  video.removeAttribute("poster");
}

function closeStream() {
  remember();
  timers.forEach(clearInterval);
  stream?.close();
  stream = undefined;
}

async function open(isAdaptive, { seconds = stream.seconds, note = "" } = {}) {
  const speed = stream ? video.playbackRate : 1;
  closeStream();
  video.defaultPlaybackRate = video.playbackRate = speed;
  const ifCurrent = (action) => () => stream === mine && action();
  const events = { onChange: ifCurrent(draw), onFailure: ifCurrent(recover) };
  const mine = (stream = new (isAdaptive ? adaptiveStream() : Original)(entry, seconds, events));
  timers = [
    setInterval(report, 1000 * stream.reportSeconds),
    setInterval(() => video.paused || remember(), 1000 * REMEMBER_SECONDS),
  ];
  spokenLanguage = null;
  showFailure(null);
  resetControls(entry.duration);
  byId("waiting").hidden = false;
  byId("stream-note").textContent = note;
  draw();
  if (!details) fetchDetails();
  stream.open().then(ifCurrent(play), events.onFailure);
}

// A failure needs no words: without the manifest there is no video either, and that is explained.
async function fetchDetails() {
  const [{ id }, asker] = [entry, stream];
  const found = await ask(`api/videos/${id}`, readJson, { seconds: 30 }).catch(() => null);
  if (details || entry?.id !== id) return;
  if (!found) return setTimeout(() => stream === asker && fetchDetails(), 1000 * RETRY_SECONDS);
  details = found;
  setSubtitles(details.subtitles);
  draw();
}

function draw() {
  showCaption(entry, details);
  showChoices(stream, open);
  watchForSilence(stream.isAdaptive ? undefined : details?.sound, entry);
  if (!details) return;
  const { language } = stream.sounds.find((sound) => sound.isOn) ?? details.sound?.[0] ?? {};
  if (language !== spokenLanguage) pickSubtitles(language);
  spokenLanguage = language;
}

async function recover() {
  if (stream.isAdaptive) {
    hasAdaptiveFailed = true;
    return open(false, { note: FELL_BACK });
  }
  const failed = stream;
  remember();
  const failure = video.error ? await diagnose(video, entry) : UNPLAYABLE;
  if (stream !== failed) return;
  if (failure !== UNPLAYABLE || !isAdaptable()) showFailure(failure, entry);
  else if (hasAdaptiveFailed) showFailure(INTERRUPTED, entry);
  else open(true, { note: KEPT_ADAPTIVE });
  if (stream === failed) byId("stream-note").textContent = "";
}

function remember() {
  if (stream?.hasStarted) rememberPosition(entry, video.currentTime);
}

function report() {
  if (!video.error) stream?.report();
}

video.addEventListener("error", () => stream && video.error && recover());
video.addEventListener("loadeddata", () => {
  if (!stream || stream.isAdaptive || video.videoWidth) return;
  video.pause(); // the browser knows the sound's format but not the picture's
  recover();
});
video.addEventListener("waiting", () => (byId("waiting").hidden = false));
for (const name of ["canplay", "playing"]) {
  video.addEventListener(name, () => (byId("waiting").hidden = true));
}
for (const name of ["seeking", "seeked", "ratechange", "playing", "pause"]) {
  video.addEventListener(name, report);
}
for (const name of ["seeked", "pause"]) video.addEventListener(name, remember);
addEventListener("pagehide", remember);

byId("retry").addEventListener("click", () => {
  hasAdaptiveFailed = false;
  open(isAdaptable());
  byId("play").focus({ preventScroll: true });
});
byId("restart").addEventListener("click", () => {
  video.currentTime = 0;
  play();
});
