// What this browser remembers: where each video was left, which were finished, and its choices.

const KEY = "boxnet.1"; // the number is the format's version
const MAX_POSITIONS = 200;
const MAX_FINISHED = 2000;
const MIN_SECONDS = 5; // before which a video does not count as started
const FINISHED_SHARE = 0.97; // the rest is credits

// A position is [id, seconds, time], and a finished video [id, time]. Both lists have the latest
// first. Positions from release 1 have no time.
function load() {
  try {
    const stored = JSON.parse(localStorage.getItem(KEY));
    const valid = (list = []) => list.filter(([, number]) => Number.isFinite(number));
    return { ...stored, positions: valid(stored.positions), finished: valid(stored.finished) };
  } catch {
    return { positions: [], finished: [] }; // nothing yet, damaged, or storage is forbidden
  }
}

function save(stored) {
  try {
    localStorage.setItem(KEY, JSON.stringify(stored));
  } catch {
    // Storage is full or forbidden. Watching matters more than resuming.
  }
}

// By video id, the latest first: the seconds at which it was left, or that it was finished.
export function progress() {
  const { positions, finished } = load();
  const all = [
    ...positions.map(([id, seconds, time = 0]) => [id, { seconds, time }]),
    ...finished.map(([id, time]) => [id, { isFinished: true, time }]),
  ];
  return new Map(all.sort(([, a], [, b]) => b.time - a.time));
}

export function rememberPosition({ id, duration }, seconds) {
  const stored = load();
  const others = (list) => list.filter(([other]) => other !== id);
  stored.positions = others(stored.positions);
  if (seconds >= FINISHED_SHARE * duration) {
    stored.finished = [[id, Date.now()], ...others(stored.finished)].slice(0, MAX_FINISHED);
  } else if (seconds >= MIN_SECONDS) {
    stored.finished = others(stored.finished);
    stored.positions = [[id, seconds, Date.now()], ...stored.positions].slice(0, MAX_POSITIONS);
  }
  save(stored);
}

export const choiceOf = (name) => load()[name];
export const rememberChoice = (name, value) => save({ ...load(), [name]: value });
