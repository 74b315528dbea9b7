// Subtitles. They are the title's own files, so they are the same whichever stream is playing.

import { byId, html } from "../dom.js";
import { choiceOf, rememberChoice } from "../memory.js";
import { attachMenu } from "./menu.js";

const video = byId("video");
let tracks = []; // each with its `label`, `language`, whether it is `forced`, and its `element`
let showing;

export const isSameLanguage = (a, b) => Boolean(a && b) && a.split("-")[0] === b.split("-")[0];

export function setSubtitles(subtitles) {
  for (const { element } of tracks) element.remove();
  tracks = subtitles.map(({ path, language, label, forced }) => ({
    label: label || language || "Subtitles",
    language,
    forced,
    element: html("track", { kind: "subtitles", src: path, srclang: language, label }),
  }));
  video.append(...tracks.map(({ element }) => element));
  byId("subtitles").hidden = !tracks.length;
  // A browser switches on a track of its own choice unless each has had its mode changed.
  for (const { element } of tracks) element.track.mode = "hidden";
  show(undefined);
}

// The viewer's last choice, or else the forced ones that go with the sound.
export function pickSubtitles(spokenLanguage) {
  const forced = tracks.filter((track) => track.forced);
  const inLanguage = (tag) => forced.filter((track) => isSameLanguage(track.language, tag));
  const [fitting] = [spokenLanguage, ...navigator.languages].flatMap(inLanguage);
  show(tracks.find((track) => track.label === choiceOf("subtitles")) ?? fitting ?? forced[0]);
}

function show(chosen) {
  showing = chosen;
  for (const track of video.textTracks) {
    track.mode = track === chosen?.element.track ? "showing" : "disabled";
  }
  byId("subtitles").classList.toggle("on", Boolean(chosen));
}

// A browser's own HLS adds the playlist's copies of the same subtitles.
video.textTracks.addEventListener("addtrack", () => show(showing));

attachMenu("subtitles", () =>
  [undefined, ...tracks].map((track) => [
    track?.label ?? "Off",
    track === showing,
    () => {
      show(track);
      rememberChoice("subtitles", track?.label ?? null);
    },
  ]),
);
