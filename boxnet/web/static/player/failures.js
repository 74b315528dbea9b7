// Saying why a video does not play. A browser reports a 503 and an unknown format alike.

import { byId } from "../dom.js";
import { ask } from "../requests.js";
import { bufferedUntil } from "./controls.js";
import { originalAddress } from "./streams.js";

export const UNPLAYABLE = {
  title: "This browser cannot play this video’s format",
  text: "VLC, mpv and Kodi can. In VLC, choose Open Network Stream and give it this link:",
};
const UNREACHABLE = {
  title: "The box does not answer",
  text: "Check that it is switched on, and that this device is on the same network.",
};
export const INTERRUPTED = {
  title: "The video was interrupted",
  text: "The box could not get the next part in time. Try again to go on from here.",
};

const PROBE_AHEAD_SECONDS = 2; // past what is buffered, since the offset is only an estimate

export async function diagnose(video, entry) {
  const { code } = video.error;
  // Before it starts, a browser needs the first bytes and often an index at the end.
  const ahead = (bufferedUntil() + PROBE_AHEAD_SECONDS) / entry.duration;
  for (const share of video.readyState ? [ahead] : [0, 1]) {
    const offset = Math.min(entry.size - 1, Math.floor(share * entry.size));
    const options = { seconds: 30, headers: { Range: `bytes=${offset}-${offset}` } };
    const failure = await ask(originalAddress(entry), failureOf, options).catch(() => UNREACHABLE);
    if (failure) return failure;
  }
  return code === MediaError.MEDIA_ERR_NETWORK ? INTERRUPTED : UNPLAYABLE;
}

async function failureOf(response) {
  if (response.ok) return null;
  if (response.status === 404) {
    return { title: "This video is gone", text: "It has been taken out of the catalog." };
  }
  // Anything but plain text is a reverse proxy's own page.
  if (!response.headers.get("Content-Type")?.startsWith("text/plain")) return UNREACHABLE;
  return { title: "The box cannot get this video right now", text: await response.text() };
}

export function showFailure(failure, entry) {
  byId("failure").hidden = !failure;
  for (const id of ["controls", "restart", "sources"]) byId(id).hidden = Boolean(failure);
  if (!failure) return;
  const unplayable = failure === UNPLAYABLE;
  byId("waiting").hidden = true;
  byId("failure-title").textContent = failure.title;
  byId("failure-text").textContent = failure.text;
  byId("failure-link").textContent = originalAddress(entry);
  byId("failure-remedy").hidden = !unplayable || entry.adaptive;
  byId("failure-link").hidden = byId("open-outside").hidden = !unplayable;
  byId("retry").hidden = unplayable;
  byId(unplayable ? "open-outside" : "retry").focus();
}
