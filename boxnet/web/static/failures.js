// Saying why a video does not play. A browser reports a 503 and an unknown format alike.

import { byId } from "./dom.js";
import { ask } from "./requests.js";

export const UNPLAYABLE = {
  title: "This browser cannot play this video’s format",
  text: "VLC, mpv and Kodi can. In VLC, choose Open Network Stream and give it this link:",
};
const UNREACHABLE = {
  title: "The box does not answer",
  text: "Check that it is switched on, and that this device is on the same network.",
};
const INTERRUPTED = {
  title: "The video was interrupted",
  text: "The box could not get the next part in time. It will go on from where it stopped.",
};

export async function diagnose(video, entry, address) {
  const share = video.readyState ? video.currentTime / entry.duration : 0;
  const offset = Math.min(entry.size - 1, Math.floor(share * entry.size));
  const { code } = video.error;
  async function judge(response) {
    const text = await response.text();
    if (response.ok) return code === MediaError.MEDIA_ERR_NETWORK ? INTERRUPTED : UNPLAYABLE;
    if (response.status === 404) {
      return { title: "This video is gone", text: "It has been taken out of the catalog." };
    }
    // Anything but plain text is a reverse proxy's own page.
    if (!response.headers.get("Content-Type")?.startsWith("text/plain")) return UNREACHABLE;
    return { title: "The box cannot get this video right now", text };
  }
  const options = { seconds: 30, headers: { Range: `bytes=${offset}-${offset}` } };
  return ask(address, judge, options).catch(() => UNREACHABLE);
}

export function showFailure(failure, address) {
  byId("failure").hidden = !failure;
  for (const id of ["controls", "restart", "sources"]) byId(id).hidden = Boolean(failure);
  if (!failure) return;
  const unplayable = failure === UNPLAYABLE;
  byId("waiting").hidden = true;
  byId("failure-title").textContent = failure.title;
  byId("failure-text").textContent = failure.text;
  byId("failure-link").textContent = address;
  byId("failure-link").hidden = byId("open-outside").hidden = !unplayable;
  byId("retry").hidden = unplayable;
  byId(unplayable ? "open-outside" : "retry").focus();
}
