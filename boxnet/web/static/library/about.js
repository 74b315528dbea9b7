// The view of one work: a series with its seasons and episodes, or a film, and its extras.

import { byId, html } from "../dom.js";
import { clock, plural } from "../format.js";
import { progress } from "../memory.js";
import { ask, readJson } from "../requests.js";
import { episodeNumber, joined, lazyShelf, summary, videoCard, workPoster } from "./cards.js";
import { seasonsOf, shortTitle, videosToContinue } from "./works.js";

const showEpisodes = lazyShelf(byId("episodes"), byId("more-episodes"));
const showExtras = lazyShelf(byId("extra-cards"), byId("more-extras"));
let season; // the one on screen
let featured; // the id of the video that the first button plays

// Opens the season that the viewer is in. `left` is the video that they come back from, if any.
export function openAbout(work, left) {
  season = featured = undefined;
  if (left?.work.link === work.link && !left.extra_of) season = left.season;
  byId("episodes").replaceChildren();
  showAbout(work);
  const card = left && byId("about").querySelector(`.card[href="#${left.id}"]`);
  // After an episode's end, Enter should play the next one.
  const isDone = work.isSeries && featured !== left?.id && progress().get(left?.id)?.isFinished;
  if (card && !isDone) card.focus();
  else byId("about-play").focus({ preventScroll: true });
}

export function showAbout(work) {
  const seen = progress();
  const isOfWork = (video) => video.work === work && !video.extra_of;
  const next = videosToContinue(seen).find(isOfWork) ?? work.videos[0];
  const verb = seen.get(next.id)?.seconds ? "Resume" : "Play";
  byId("about-poster").replaceChildren(workPoster(work));
  byId("about-name").textContent = work.name;
  byId("about-facts").textContent = joined(
    work.year,
    work.isSeries ? summary(work) : clock(Math.round(next.duration)),
    work.extras.length && plural(work.extras.length, "extra"),
  );
  byId("about-play").textContent = `${verb} ${work.isSeries ? episodeNumber(next) : ""}`.trim();
  byId("about-play").href = `#${next.id}`;
  if (featured !== next.id) showPlot(next);

  byId("series").hidden = !work.isSeries;
  if (!seasonsOf(work).has(season)) season = next.season;
  if (work.isSeries) showSeasons(work, next);
  byId("extras").hidden = !work.extras.length;
  showExtras(work.extras, (extra) => videoCard(extra, seen, shortTitle(extra)));
}

async function showPlot({ id }) {
  featured = id;
  byId("about-plot").textContent = "";
  // If the box cannot get it, playing will say why.
  const details = await ask(`api/videos/${id}`, readJson, { seconds: 30 }).catch(() => null);
  if (featured === id) byId("about-plot").textContent = details?.series_plot ?? details?.plot ?? "";
}

function showSeasons(work, next) {
  const seasons = seasonsOf(work);
  function open(number, atLeast) {
    season = number;
    for (const chip of byId("seasons").children) {
      chip.setAttribute("aria-pressed", chip.value === String(number));
    }
    const seen = progress();
    showEpisodes(seasons.get(number), (video) => episodeCard(video, seen), atLeast);
  }
  const chip = (number) =>
    html("button", { class: "chip", value: number, onclick: () => open(number) }, nameOf(number));
  byId("seasons").replaceChildren(...[...seasons.keys()].map(chip));
  open(season, Math.max(seasons.get(season).indexOf(next) + 1, byId("episodes").childElementCount));
}

const nameOf = (number) => (number ? `Season ${number}` : number === 0 ? "Specials" : "Episodes");

// "S02E10 - The Flood" becomes "10. The Flood". A file of two episodes keeps both numbers.
function episodeCard(video, seen) {
  const title = shortTitle(video);
  const parts = video.episode !== null && /^(?:S\d+)?E\d+(?: - (.+))?$/.exec(title);
  if (!parts) return videoCard(video, seen, title);
  const [, name] = parts;
  return videoCard(video, seen, name ? `${video.episode}. ${name}` : `Episode ${video.episode}`);
}
