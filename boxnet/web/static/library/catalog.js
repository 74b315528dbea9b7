// The first view: rows for continuing and for what is new, and the shelf of all works.

import { byId, html } from "../dom.js";
import { count } from "../format.js";
import { choiceOf, progress, rememberChoice } from "../memory.js";
import { BATCH_CARDS, episodeNumber, joined, lazyShelf, videoCard, workCard } from "./cards.js";
import { allWorks, search, videoCount, videosToContinue } from "./works.js";

const ROW_CARDS = 12;
const FEW_VIDEOS = 4; // among which a row of the new ones would only repeat the shelf
const MAX_INITIALS = 36;
const SAMPLE_POSTERS = 7;
const KINDS = {
  all: ["All videos", () => true],
  films: ["Films", (work) => !work.isSeries],
  series: ["Series", (work) => work.isSeries],
};

const showShelf = lazyShelf(byId("cards"), byId("more"));
const chosen = { kind: "all", order: "title", initial: "" };
const sample = new Map(); // whether each of the first posters to come is upright

const query = () => byId("search").value.trim();
const isFiltered = () => Boolean(query() || chosen.initial || chosen.kind !== "all");
const newestFirst = (a, b) => (b.newest ?? b).published_at - (a.newest ?? a).published_at;

export function showCatalog() {
  const works = allWorks();
  const isMixed = works.some((work) => work.isSeries) && works.some((work) => !work.isSeries);
  byId("kinds").hidden = !isMixed;
  if (!isMixed) chosen.kind = "all";
  showInitials(works);
  redraw(byId("cards").childElementCount);
}

// Returns whether there were any.
export function clearFilters() {
  if (!isFiltered()) return false;
  byId("search").value = "";
  choose({ kind: "all", initial: "" });
  return true;
}

function choose(changes) {
  Object.assign(chosen, changes);
  redraw();
}

function redraw(atLeast) {
  const seen = progress();
  const [heading, isOfKind] = KINDS[chosen.kind];
  const isWanted = (work) => isOfKind(work) && (!chosen.initial || work.initial === chosen.initial);
  const [works, parts] = query() ? search(query()) : [allWorks(), []];
  const matches = [...works.filter(isWanted), ...parts.filter((video) => isWanted(video.work))];
  if (chosen.order === "newest") matches.sort(newestFirst);

  byId("shelf-name").textContent = query() ? "Matches" : heading;
  byId("count").textContent = count(matches.length);
  byId("empty").hidden = matches.length > 0;
  byId("empty").textContent = videoCount()
    ? `No title matches “${query() || chosen.initial.toUpperCase()}”.`
    : "No videos yet. They appear here as soon as they are published.";
  for (const chip of byId("catalog").querySelectorAll("button.chip")) {
    chip.setAttribute("aria-pressed", chosen[chip.name] === chip.value);
  }
  showRows(seen);
  showShelf(matches, (one) => (one.work ? videoCard : workCard)(one, seen), atLeast);
}

// Only a search hides them. Were a button below them to do so, it would jump away from the finger.
function showRows(seen) {
  const showRow = (id, items, cardOf) => {
    byId(id).hidden = !items.length || Boolean(query());
    byId(`${id}-cards`).replaceChildren(...items.slice(0, ROW_CARDS).map(cardOf));
  };
  showRow("unfinished", videosToContinue(seen), (video) => {
    if (!video.work.isSeries || video.extra_of) return videoCard(video, seen);
    const isNext = !seen.get(video.id)?.seconds;
    return videoCard(video, seen, video.work.name, episodeNumber(video), isNext && "up next");
  });
  showRow("new", videoCount() > FEW_VIDEOS ? allWorks().sort(newestFirst) : [], (work) =>
    workCard(work, seen, joined(work.isSeries ? episodeNumber(work.newest) : work.year)),
  );
}

// First letters let a remote control cross a long catalog without typing.
function showInitials(works) {
  const uses = new Map();
  for (const { initial } of works) uses.set(initial, (uses.get(initial) ?? 0) + 1);
  const common = [...uses.keys()].sort((a, b) => uses.get(b) - uses.get(a)).slice(0, MAX_INITIALS);
  const letters = works.length > BATCH_CARDS ? ["", ...common.sort()] : [];
  if (!letters.includes(chosen.initial)) chosen.initial = "";
  const chip = (value) =>
    html("button", { class: "chip", name: "initial", value }, value.toUpperCase() || "All");
  byId("initials").replaceChildren(...letters.map(chip));
}

// Cards take the shape that most posters have: a cinema's, or a frame's. It is settled once.
function notePoster({ target: image }) {
  const isDone = () => sample.size >= SAMPLE_POSTERS || sample.size >= postersInAll();
  if (image.closest("#unfinished") || isDone()) return;
  sample.set(image.src, image.naturalHeight > image.naturalWidth);
  if (!isDone()) return;
  const isUpright = 2 * [...sample.values()].filter(Boolean).length > sample.size;
  byId("catalog").classList.toggle("uprights", isUpright);
  rememberChoice("uprights", isUpright); // so that they start in that shape next time
}

const postersInAll = () => allWorks().filter((work) => work.cover.has_poster).length;

byId("catalog").classList.toggle("uprights", Boolean(choiceOf("uprights")));
byId("catalog").addEventListener("load", notePoster, { capture: true });
byId("catalog").addEventListener("click", ({ target }) => {
  if (!target.matches("button.chip")) return;
  if (target.name === "initial") byId("search").value = "";
  choose({ [target.name]: target.value });
});
byId("search").addEventListener("input", () => choose({ kind: "all", initial: "" }));
byId("search").addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || event.isComposing || !event.target.value) return;
  event.preventDefault();
  byId("cards").firstElementChild?.focus();
});
