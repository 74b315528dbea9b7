// Going on to the next episode, after a moment in which the viewer may decline.

import { byId } from "../dom.js";
import { shortTitle } from "../library/works.js";
import { replaceAddress } from "../navigation.js";

const COUNTDOWN_SECONDS = 5;
// A set that plays to an empty room all night costs the swarm as much as a viewer.
const MAX_UNATTENDED_EPISODES = 3;

const [video, offer] = ["video", "up-next"].map(byId);
let next, timer;
let unattended = 0; // episodes that have ended since a key or the screen was last touched

export function setNext(episode) {
  next = episode;
  byId("next").hidden = !next;
  if (next) byId("up-next-name").textContent = shortTitle(next);
  else withdrawOffer();
}

// Returns whether there was one.
export function withdrawOffer() {
  clearTimeout(timer);
  if (offer.hidden) return false;
  offer.hidden = true;
  byId("play").focus({ preventScroll: true });
  return true;
}

// In place of this one, so that Back leaves the player however many were watched.
const playNext = () => next && replaceAddress(`#${next.id}`);

function countDown(seconds) {
  if (!seconds) return playNext();
  byId("up-next-when").textContent = `Next episode in ${seconds} s`;
  timer = setTimeout(countDown, 1000, seconds - 1);
}

video.addEventListener("ended", () => {
  if (!next) return;
  withdrawOffer();
  offer.hidden = false;
  byId("play-next").focus({ preventScroll: true });
  if (++unattended < MAX_UNATTENDED_EPISODES) countDown(COUNTDOWN_SECONDS);
  else byId("up-next-when").textContent = "Still watching?";
});
for (const name of ["play", "seeking", "emptied"]) video.addEventListener(name, withdrawOffer);
for (const name of ["keydown", "pointerdown"]) addEventListener(name, () => (unattended = 0));
for (const id of ["next", "play-next"]) byId(id).addEventListener("click", playNext);
byId("stay").addEventListener("click", withdrawOffer);
