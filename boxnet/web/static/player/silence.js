// Saying why a video is silent. A browser that lacks its sound's format plays on without a word.

import { byId } from "../dom.js";

const FORMATS = { ac3: "AC-3", eac3: "E-AC-3", truehd: "TrueHD", vorbis: "Vorbis", opus: "Opus" };
const EVIDENCE_SECONDS = 0.5; // of playback, by when any sound has been decoded

const video = byId("video");
let sound; // the video's tracks; null if its publisher did not list them; undefined to say nothing

export function watchForSilence(tracks, entry) {
  sound = tracks;
  byId("silence-remedy").hidden = entry.adaptive;
  explain();
}

// Each browser has its own way to tell. With none of them, nothing is claimed.
function decodesNoSound() {
  if ("mozHasAudio" in video) return !video.mozHasAudio;
  if (video.audioTracks) return !video.audioTracks.length;
  return video.webkitAudioDecodedByteCount === 0;
}

function hasPlayed() {
  const { played } = video;
  const lengths = Array.from(played, (_, i) => played.end(i) - played.start(i));
  return lengths.some((seconds) => seconds >= EVIDENCE_SECONDS);
}

function reason() {
  if (!sound) return "This video has none, or has it in a format that this browser cannot play.";
  const names = new Set(sound.map(({ codec }) => FORMATS[codec] ?? codec.toUpperCase()));
  const formats = [...names].filter(Boolean).join(" or ") || "this video’s format of";
  return `This browser cannot play ${formats} sound. VLC, mpv and Kodi can.`;
}

function explain() {
  const isMissed = sound !== undefined && sound?.length !== 0 && hasPlayed() && decodesNoSound();
  if (isMissed && byId("silence").hidden) byId("silence-reason").textContent = reason();
  byId("silence").hidden = !isMissed;
}

video.addEventListener("timeupdate", explain);
