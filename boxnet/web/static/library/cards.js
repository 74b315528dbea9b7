// The cards of works and videos. They are made as they scroll near, so a long shelf costs little.

import { html, meter } from "../dom.js";
import { clock, plural } from "../format.js";
import { seasonsOf } from "./works.js";

export const BATCH_CARDS = 60;

export const posterPath = (video) => `api/videos/${video.id}/poster?revision=${video.revision}`;

// Returns a function that shows a list in `grid`, with at least so many of its cards at once.
export function lazyShelf(grid, end) {
  let items, cardOf;
  const nearEnd = new IntersectionObserver(
    (reports) => reports.some((report) => report.isIntersecting) && add(BATCH_CARDS),
    { rootMargin: "100%" },
  );
  function add(number) {
    const shown = grid.childElementCount;
    grid.append(...items.slice(shown, shown + number).map(cardOf));
    // Observing afresh reports again, in case the end is still near.
    nearEnd.disconnect();
    if (grid.childElementCount < items.length) nearEnd.observe(end);
  }
  return (list, makeCard, atLeast = 0) => {
    [items, cardOf] = [list, makeCard];
    grid.replaceChildren();
    add(Math.max(atLeast, BATCH_CARDS));
  };
}

export function workCard(work, progress, note = summary(work)) {
  const { cover, name, link, isSeries, hasView } = work;
  const picture = isSeries ? workPoster(work) : videoPoster(cover, progress);
  return card(hasView ? link : `#${cover.id}`, name, note, picture);
}

export function videoCard(video, progress, name = video.display_title, ...notes) {
  const seconds = progress.get(video.id)?.seconds;
  const note = joined(...notes, seconds && `${clock(video.duration - seconds)} left`);
  return card(`#${video.id}`, name, note, videoPoster(video, progress));
}

export const joined = (...parts) => parts.filter(Boolean).join(" · ");

export function summary(work) {
  if (!work.isSeries) return joined(work.year);
  const seasons = [...seasonsOf(work).keys()].filter(Boolean).length;
  return seasons > 1 ? plural(seasons, "season") : plural(work.videos.length, "episode");
}

export const episodeNumber = ({ season, episode }) =>
  [season === 0 ? "Special" : season && `S${season}`, episode !== null && `E${episode}`]
    .filter(Boolean)
    .join(" ");

const card = (href, name, note, picture) =>
  html(
    "a",
    { class: "card", href, title: name },
    picture,
    html("span", { class: "name", dir: "auto" }, name),
    note && html("small", {}, note),
  );

function videoPoster(video, progress) {
  const { seconds, isFinished } = progress.get(video.id) ?? {};
  return poster(
    video,
    posterPath(video),
    html("span", { class: "length" }, clock(Math.round(video.duration))),
    seconds && meter(seconds / video.duration),
    isFinished && html("span", { class: "seen", role: "img", "aria-label": "Watched" }, "✓"),
  );
}

export const workPoster = ({ cover, isSeries }) =>
  poster(cover, posterPath(cover) + (isSeries ? "&of=series" : ""));

function poster(video, src, ...marks) {
  const onerror = (event) => event.target.remove();
  const onload = ({ target }) => {
    if (target.naturalHeight <= target.naturalWidth) return;
    frame.classList.add("upright");
    frame.style.setProperty("--picture", `url("${target.src}")`);
  };
  const style = { "--hue": parseInt(video.id.slice(0, 4), 16) % 360 };
  const frame = html(
    "div",
    { class: "poster", "data-initial": video.work.initial.toUpperCase(), style },
    video.has_poster && html("img", { alt: "", loading: "lazy", onerror, onload, src }),
    ...marks,
  );
  return frame;
}
