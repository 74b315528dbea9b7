// The player's buttons. They are our own because a browser's cannot be reached with arrow keys.

import { byId } from "../dom.js";
import { clock } from "../format.js";
import { isBackKey } from "../remote.js";
import { attachMenu, closeMenu, hideMenu, isMenuOpen } from "./menu.js";
import { withdrawOffer } from "./next.js";

const SPEEDS = [0.5, 0.75, 1, 1.25, 1.5, 2];
const IDLE_SECONDS = 3;
const STEP_SECONDS = 10;
// Presses add up before the video seeks, since each seek makes the box start fetching anew.
const SETTLE_SECONDS = 0.3;

const [stage, video, seek] = ["stage", "video", "seek"].map(byId);
let target = null; // of a seek that is still being chosen
let settleTimer, idleTimer, wasIdle;

export function resetControls(duration) {
  clearTimeout(settleTimer);
  target = null;
  seek.max = duration;
  hideMenu();
  draw();
}

// A refusal to start by itself leaves the play button showing, and failures raise "error".
export const play = () => video.play().catch(() => {});

const toggle = () => (video.paused ? play() : video.pause());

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
    () => stage.classList.toggle("idle", !video.paused && !isMenuOpen()),
    1000 * IDLE_SECONDS,
  );
}

attachMenu("speed", () =>
  SPEEDS.map((speed) => [
    speed === 1 ? "Normal" : `${speed}×`,
    speed === video.playbackRate,
    () => (video.playbackRate = speed),
  ]),
);

function toggleFullscreen() {
  if (document.fullscreenElement) document.exitFullscreen();
  else if (stage.requestFullscreen) stage.requestFullscreen();
  else video.webkitEnterFullscreen?.(); // an iPhone offers only its own player
}

const clicks = {
  play: toggle,
  rewind: () => skip(-STEP_SECONDS),
  forward: () => skip(3 * STEP_SECONDS),
  mute: () => (video.muted = !video.muted),
  fullscreen: toggleFullscreen,
  // A first tap only brings the buttons back.
  video: () => (isMenuOpen() ? closeMenu() : wasIdle || toggle()),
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

const KEYS = {
  f: toggleFullscreen,
  m: clicks.mute,
  MediaPlayPause: toggle,
  MediaPlay: play,
  MediaPause: () => video.pause(),
  MediaRewind: clicks.rewind,
  MediaFastForward: clicks.forward,
  MediaTrackNext: () => byId("next").click(),
};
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
  let action = KEYS[event.key];
  if (isMenuOpen()) {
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
