// The shelf of videos. Cards are made as they scroll near, so a catalog's size costs little.

import { byId, html, meter } from "../dom.js";
import { clock, count } from "../format.js";
import { positions } from "../memory.js";

const BATCH_CARDS = 60;
const MAX_UNFINISHED = 4;
const MAX_INITIALS = 36;

let entries = null; // by title, as the box sends them
let matches = [];
let initial = "";
let newestFirst = false;
let lastShelf = null; // holds the card that was opened

// Searching ignores case and accents.
const fold = (text) =>
  text
    .normalize("NFKD")
    .replace(/[\u0300-\u036f]/g, "")
    .replace(/[‘’]/g, "'")
    .toLowerCase();
const initialOf = (folded) => /\p{L}|\p{N}/u.exec(folded)?.[0].replace(/\p{N}/u, "#") ?? "#";

export const posterPath = (entry) => `api/videos/${entry.id}/poster?revision=${entry.revision}`;
export const findEntry = (id) => entries?.find((entry) => entry.id === id);

export function setEntries(list) {
  entries = list.map((entry) => {
    const folded = fold(entry.title);
    return { ...entry, folded, initial: initialOf(folded) };
  });
  keepingFocus(() => {
    showInitials();
    redraw(byId("cards").childElementCount);
  });
}

// After watching: progress has changed, and the viewer expects to be where they left.
export function returnToCatalog(id) {
  redraw(byId("cards").childElementCount);
  const cards = [...document.querySelectorAll(`.card[href="#${id}"]`)];
  const card = cards.find((one) => one.parentElement === lastShelf) ?? cards[0];
  card?.focus({ preventScroll: true });
  card?.scrollIntoView({ block: "nearest" });
}

function keepingFocus(change) {
  const { hash, parentElement } = document.activeElement;
  change();
  if (hash) [...parentElement.children].find((card) => card.hash === hash)?.focus();
}

function redraw(atLeast = 0) {
  if (!entries) return;
  const query = byId("search").value.trim();
  const words = fold(query).split(/\s+/);
  matches = entries.filter(
    (entry) =>
      (!initial || entry.initial === initial) && words.every((word) => entry.folded.includes(word)),
  );
  if (newestFirst) matches.sort((a, b) => b.published_at - a.published_at);

  const filtered = Boolean(query || initial);
  byId("shelf-name").textContent = filtered ? "Matches" : "All videos";
  byId("count").textContent = count(matches.length);
  byId("empty").hidden = matches.length > 0;
  byId("empty").textContent = entries.length
    ? `No title matches “${query}”.`
    : "No videos yet. They appear here as soon as they are published.";
  byId("order-title").setAttribute("aria-pressed", !newestFirst);
  byId("order-newest").setAttribute("aria-pressed", newestFirst);
  for (const chip of byId("initials").children) {
    chip.setAttribute("aria-pressed", chip.value === initial);
  }
  showUnfinished(filtered);
  byId("cards").replaceChildren();
  addCards(Math.max(atLeast, BATCH_CARDS));
}

function showUnfinished(hide) {
  const seen = positions();
  const unfinished = hide ? [] : [...seen.keys()].map(findEntry).filter(Boolean);
  byId("unfinished").hidden = !unfinished.length;
  byId("unfinished-cards").replaceChildren(
    ...unfinished.slice(0, MAX_UNFINISHED).map((entry) => card(entry, seen.get(entry.id))),
  );
}

// First letters let a remote control cross a long catalog without typing.
function showInitials() {
  const uses = new Map();
  for (const entry of entries) uses.set(entry.initial, (uses.get(entry.initial) ?? 0) + 1);
  const common = [...uses.keys()].sort((a, b) => uses.get(b) - uses.get(a)).slice(0, MAX_INITIALS);
  const letters = entries.length > BATCH_CARDS ? ["", ...common.sort()] : [];
  if (!letters.includes(initial)) initial = "";
  const chip = (value) => {
    const onclick = () => {
      initial = value;
      byId("search").value = "";
      redraw();
    };
    return html("button", { class: "chip", value, onclick }, value.toUpperCase() || "All");
  };
  byId("initials").replaceChildren(...letters.map(chip));
}

function addCards(number) {
  const shown = byId("cards").childElementCount;
  const seen = positions();
  const more = matches.slice(shown, shown + number);
  byId("cards").append(...more.map((entry) => card(entry, seen.get(entry.id))));
  // Observing afresh reports again, in case the end is still near.
  nearEnd.disconnect();
  if (shown + more.length < matches.length) nearEnd.observe(byId("more"));
}

function card(entry, seconds) {
  const onerror = (event) => event.target.remove();
  const onclick = (event) => (lastShelf = event.currentTarget.parentElement);
  const style = { "--hue": parseInt(entry.id.slice(0, 4), 16) % 360 };
  return html(
    "a",
    { class: "card", href: `#${entry.id}`, title: entry.title, onclick },
    html(
      "div",
      { class: "poster", "data-initial": entry.initial.toUpperCase(), style },
      entry.has_poster &&
        html("img", { alt: "", loading: "lazy", onerror, src: posterPath(entry) }),
      html("span", { class: "length" }, clock(Math.round(entry.duration))),
      seconds && meter(seconds / entry.duration),
    ),
    html("span", { class: "name", dir: "auto" }, entry.title),
    seconds && html("small", {}, `${clock(entry.duration - seconds)} left`),
  );
}

const nearEnd = new IntersectionObserver(
  (reports) => reports.some((report) => report.isIntersecting) && addCards(BATCH_CARDS),
  { rootMargin: "100%" },
);

byId("search").addEventListener("input", () => {
  initial = "";
  redraw();
});
byId("search").addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || event.isComposing || !event.target.value) return;
  event.preventDefault();
  byId("cards").firstElementChild?.focus();
});
for (const id of ["order-title", "order-newest"]) {
  byId(id).addEventListener("click", () => {
    newestFirst = id === "order-newest";
    redraw();
  });
}
