// The player's buttons. They are our own because a browser's cannot be reached with arrow keys.

import { byId, html } from "../dom.js";
import { clock } from "../format.js";
import { choiceOf, rememberChoice } from "../memory.js";
import { isBackKey } from "../navigation.js";
import { withdrawOffer } from "./next.js";

const SPEEDS = [0.5, 0.75, 1, 1.25, 1.5, 2];
const IDLE_SECONDS = 3;
const STEP_SECONDS = 10;
// Presses add up before the video seeks, since each seek makes the box start fetching anew.
const SETTLE_SECONDS = 0.3;

const [stage, video, seek, menu] = ["stage", "video", "seek", "menu"].map(byId);
let target = null; // of a seek that is still being chosen
let menuButton, settleTimer, idleTimer, wasIdle;

export function resetControls(duration) {
  clearTimeout(settleTimer);
  target = null;
  seek.max = duration;
  menu.hidden = true;
  setSubtitles([]);
  draw();
}

export function setSubtitles(subtitles, spokenLanguage = "") {
  video.replaceChildren(
    ...subtitles.map(({ path, language, label }) =>
      html("track", { kind: "subtitles", src: path, srclang: language, label }),
    ),
  );
  byId("subtitles").hidden = !subtitles.length;
  const chosen = tracks().find((track) => trackName(track) === choiceOf("subtitles"));
  const forced = tracks().filter((_, number) => subtitles[number].forced);
  const first = chosen ?? inLanguage(forced, [spokenLanguage, ...navigator.languages]) ?? forced[0];
  // A browser switches on a track of its own choice unless each has had its mode changed.
  for (const track of tracks()) track.mode = "hidden";
  showTrack(first);
}

function inLanguage(candidates, languages) {
  const code = (tag) => tag.split("-")[0];
  const matching = (tag) => candidates.filter((track) => code(track.language) === code(tag));
  return languages.filter(Boolean).flatMap(matching)[0];
}

// A refusal to start by itself leaves the play button showing, and failures raise "error".
export const play = () => video.play().catch(() => {});

const toggle = () => (video.paused ? play() : video.pause());
const tracks = () => [...video.textTracks];
const trackName = (track) => track.label || track.language || "Subtitles";

function showTrack(chosen) {
  for (const track of tracks()) track.mode = track === chosen ? "showing" : "disabled";
  byId("subtitles").classList.toggle("on", Boolean(chosen));
}

export function bufferedUntil() {
  const { buffered, currentTime } = video;
  for (let i = 0; i < buffered.length; i++) {
    if (buffered.start(i) <= currentTime && currentTime <= buffered.end(i)) return buffered.end(i);
  }
  return currentTime;
}

function draw() {
  if (Number.isFinite(video.duration)) seek.max = video.duration;
  const seconds = target ?? video.currentTime;
  seek.value = seconds;
  seek.setAttribute("aria-valuetext", clock(seconds));
  seek.style.setProperty("--played", `${(100 * seconds) / seek.max}%`);
  seek.style.setProperty("--ready", `${(100 * bufferedUntil()) / seek.max}%`);
  byId("time").textContent = `${clock(seconds)} / ${clock(Math.round(seek.max))}`;
  byId("play").classList.toggle("on", !video.paused);
  byId("play").setAttribute("aria-label", video.paused ? "Play" : "Pause");
  byId("mute").classList.toggle("on", video.muted);
  byId("mute").setAttribute("aria-pressed", video.muted);
  byId("speed").textContent = `${video.playbackRate}×`;
}

function aim(seconds) {
  target = Math.max(0, Math.min(seek.max, seconds));
  clearTimeout(settleTimer);
  settleTimer = setTimeout(() => {
    video.currentTime = target;
    target = null;
  }, 1000 * SETTLE_SECONDS);
  draw();
}

const skip = (seconds) => aim((target ?? video.currentTime) + seconds);

function wake() {
  stage.classList.remove("idle");
  clearTimeout(idleTimer);
  idleTimer = setTimeout(
    () => stage.classList.toggle("idle", !video.paused && menu.hidden),
    1000 * IDLE_SECONDS,
  );
}

// Each option is [text, whether it is the present one, what choosing it does].
function openMenu(button, options) {
  if (!menu.hidden && menuButton === button) return closeMenu();
  const item = ([text, checked, choose]) => {
    const onclick = () => {
      choose();
      closeMenu();
    };
    return html("button", { role: "menuitemradio", "aria-checked": checked, onclick }, text);
  };
  menuButton = button;
  menu.replaceChildren(...options.map(item));
  menu.hidden = false;
  (menu.querySelector("[aria-checked=true]") ?? menu.firstChild).focus();
}

function closeMenu() {
  menu.hidden = true;
  menuButton.focus();
  wake();
}

function chooseSubtitles() {
  const option = (track) => [
    track ? trackName(track) : "Off",
    track === tracks().find((one) => one.mode === "showing"),
    () => {
      showTrack(track);
      rememberChoice("subtitles", track ? trackName(track) : null);
    },
  ];
  openMenu(byId("subtitles"), [undefined, ...tracks()].map(option));
}

function chooseSpeed() {
  const option = (speed) => [
    speed === 1 ? "Normal" : `${speed}×`,
    speed === video.playbackRate,
    () => (video.playbackRate = speed),
  ];
  openMenu(byId("speed"), SPEEDS.map(option));
}

function toggleFullscreen() {
  if (document.fullscreenElement) document.exitFullscreen();
  else if (stage.requestFullscreen) stage.requestFullscreen();
  else video.webkitEnterFullscreen?.(); // an iPhone offers only its own player
}

const clicks = {
  play: toggle,
  rewind: () => skip(-STEP_SECONDS),
  forward: () => skip(3 * STEP_SECONDS),
  subtitles: chooseSubtitles,
  speed: chooseSpeed,
  mute: () => (video.muted = !video.muted),
  fullscreen: toggleFullscreen,
  // A first tap only brings the buttons back.
  video: () => (menu.hidden ? wasIdle || toggle() : closeMenu()),
};
for (const [id, action] of Object.entries(clicks)) byId(id).addEventListener("click", action);
for (const name of ["timeupdate", "progress", "durationchange", "ratechange", "volumechange"]) {
  video.addEventListener(name, draw);
}
for (const name of ["play", "pause"]) {
  video.addEventListener(name, draw);
  video.addEventListener(name, wake);
}
video.addEventListener("dblclick", toggleFullscreen);
seek.addEventListener("input", () => aim(seek.valueAsNumber));
stage.addEventListener("pointermove", wake);
stage.addEventListener("focusin", wake);
stage.addEventListener("pointerdown", () => {
  wasIdle = stage.classList.contains("idle");
  wake();
});

const SEEK_KEYS = {
  ArrowLeft: (event) => skip(-stride(event)),
  ArrowRight: (event) => skip(stride(event)),
  Enter: toggle,
  " ": toggle,
};
// Holding a key crosses a film in a few seconds.
const stride = (event) => (event.repeat ? Math.max(1, seek.max / 200) : STEP_SECONDS);

document.addEventListener("keydown", (event) => {
  if (byId("watch").hidden || event.altKey || event.ctrlKey || event.metaKey) return;
  wake();
  let action = { MediaPlayPause: toggle, f: toggleFullscreen, m: clicks.mute }[event.key];
  if (!menu.hidden) {
    if (isBackKey(event) || ["ArrowLeft", "ArrowRight"].includes(event.key)) action = closeMenu;
  } else if (isBackKey(event)) {
    if (withdrawOffer()) event.preventDefault();
  } else if (event.target === seek || event.target === document.body) {
    action ??= SEEK_KEYS[event.key];
  }
  if (!action) return;
  event.preventDefault();
  action(event);
});
