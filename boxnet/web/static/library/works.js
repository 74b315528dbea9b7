// The catalog's videos, grouped into works: a series with its episodes, or a film, each with extras.

const natural = new Intl.Collator(undefined, { numeric: true }).compare;
const SEPARATOR = " - "; // between the parts of a display title

let videos = new Map(); // by id
let works = new Map(); // by link, in the order of their names

export const findVideo = (id) => videos.get(id);
export const findWork = (link) => works.get(link);
export const allWorks = () => [...works.values()];
export const videoCount = () => videos.size;

// Searching ignores case and accents.
const fold = (text) =>
  text
    .normalize("NFKD")
    .replace(/[\u0300-\u036f]/g, "")
    .replace(/[‘’]/g, "'")
    .toLowerCase();
const initialOf = (folded) => /\p{L}|\p{N}/u.exec(folded)?.[0].replace(/\p{N}/u, "#") ?? "#";

// The box lists each group in order. Each video gains `work`, the one that it belongs to.
export function setVideos(list) {
  videos = new Map(list.map((video) => [video.id, video]));
  const found = [...groups(list, (video) => video.group).values()].map(workOf);
  found.sort((a, b) => natural(a.name, b.name));
  works = new Map(found.map((work) => [work.link, work]));
}

function workOf(members) {
  const [first] = members;
  const isSeries = Boolean(first.series);
  const name = isSeries ? first.group : first.display_title;
  const isExtra = (video) => video.extra_of && !first.extra_of; // alone, they stand for themselves
  const work = {
    name,
    isSeries,
    link: `#${isSeries ? "series" : "film"}/${encodeURIComponent(first.group)}`,
    folded: fold(name),
    year: first.year,
    videos: members.filter((video) => !isExtra(video)),
    extras: members.filter(isExtra),
    // Of a mere file there is nothing to show, so it plays at once.
    hasView: isSeries || Boolean(first.year) || members.length > 1,
  };
  work.initial = initialOf(work.folded);
  work.cover = work.videos.find((video) => video.has_poster) ?? first;
  work.newest = work.videos.reduce((a, b) => (b.published_at >= a.published_at ? b : a));
  for (const video of members) video.work = work;
  return work;
}

function groups(items, keyOf) {
  const found = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (found.has(key)) found.get(key).push(item);
    else found.set(key, [item]);
  }
  return found;
}

export const seasonsOf = (work) => groups(work.videos, (video) => video.season);

// For under the name of its series or film, such as "S02E10 - The Flood".
export function shortTitle({ display_title: title, series, extra_of: film }) {
  const heading = `${series ?? film}${SEPARATOR}`;
  return title.startsWith(heading) ? title.slice(heading.length) : title;
}

// A second copy of an episode is passed over, and the last season does not lead into the specials.
export function nextEpisode(video) {
  const { videos: episodes } = video.work;
  const place = episodes.indexOf(video);
  const isCopy = ({ season, episode }) =>
    episode !== null && episode === video.episode && season === video.season;
  const next = place < 0 ? undefined : episodes.slice(place + 1).find((one) => !isCopy(one));
  return next?.season === 0 && video.season !== 0 ? undefined : next;
}

// What a viewer would go on with, the latest first: one video for each series, film or extra.
export function videosToContinue(progress) {
  const found = new Map();
  for (const [id, { isFinished }] of progress) {
    const video = findVideo(id);
    const key = video?.extra_of ? video : video?.work;
    if (video && !found.has(key)) found.set(key, isFinished ? nextEpisode(video) : video);
  }
  return [...found.values()].filter(Boolean);
}

// Works whose names have all the words. Of the others, the episodes and extras that do.
export function search(query) {
  const words = fold(query).split(/\s+/);
  const hasAll = (text) => words.every((word) => text.includes(word));
  const textOf = (video) =>
    (video.text ??= fold(
      [video.work.name, video.display_title, video.title, video.year ?? ""].join(" "),
    ));
  const [named, parts] = [[], []];
  for (const work of works.values()) {
    if (hasAll(work.isSeries ? work.folded : textOf(work.videos[0]))) named.push(work);
    else parts.push(...[...work.videos, ...work.extras].filter((video) => hasAll(textOf(video))));
  }
  return [named, parts];
}
