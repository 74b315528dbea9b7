// What stands under the player: the title, its facts and plot, and the ways to take it elsewhere.

import { byId } from "../dom.js";
import { clock, size } from "../format.js";
import { joined } from "../library/cards.js";
import { originalAddress } from "./streams.js";

let entry;

// `details` is undefined until they have come.
export function showCaption(video, details) {
  if (video.id !== entry?.id) byId("copy").textContent = "Copy link for VLC";
  entry = video;
  const { work, year, duration, file_name: name } = entry;
  const isSilent = details?.sound?.length === 0;
  const facts = [year, clock(Math.round(duration)), size(entry.size), name];
  byId("title").textContent = entry.display_title;
  byId("facts").textContent = joined(...facts, isSilent && "no sound track");
  byId("plot").textContent = details?.plot ?? "";
  byId("download").href = `${originalAddress(entry)}?download=1`;
  byId("to-work").hidden = !work.isSeries && !work.extras.length;
  byId("to-work").textContent = work.isSeries ? "All episodes" : "Film and extras";
  byId("to-work").href = work.link;
}

async function copyLink() {
  try {
    await navigator.clipboard.writeText(originalAddress(entry));
    byId("copy").textContent = "Link copied";
  } catch {
    prompt("Open this link in VLC:", originalAddress(entry)); // plain HTTP has no clipboard
  }
}

// No link opens VLC everywhere, but a playlist file does.
function openOutside() {
  const link = document.createElement("a");
  const playlist = new Blob([`#EXTM3U\n${originalAddress(entry)}\n`], { type: "audio/x-mpegurl" });
  link.href = URL.createObjectURL(playlist);
  link.download = `${entry.file_name}.m3u`;
  link.click();
}

byId("copy").addEventListener("click", copyLink);
for (const id of ["open-outside", "hear-outside"]) byId(id).addEventListener("click", openOutside);
