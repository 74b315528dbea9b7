// What this browser remembers: where each video was left, and the choice of subtitles.

const KEY = "boxnet.1"; // the number is the format's version
const MAX_POSITIONS = 200;
const MIN_SECONDS = 5; // before which a video does not count as started
const FINISHED_SHARE = 0.97; // the rest is credits

function load() {
  try {
    const stored = JSON.parse(localStorage.getItem(KEY));
    const positions = stored.positions.filter(([, seconds]) => Number.isFinite(seconds));
    return { ...stored, positions };
  } catch {
    return { positions: [] }; // nothing yet, damaged, or storage is forbidden
  }
}

function save(changes) {
  try {
    localStorage.setItem(KEY, JSON.stringify({ ...load(), ...changes }));
  } catch {
    // Storage is full or forbidden. Watching matters more than resuming.
  }
}

// Seconds by video id, the latest first.
export const positions = () => new Map(load().positions);

export function rememberPosition(entry, seconds) {
  const kept = load().positions.filter(([id]) => id !== entry.id);
  if (seconds >= MIN_SECONDS && seconds < FINISHED_SHARE * entry.duration) {
    kept.unshift([entry.id, seconds]);
  }
  save({ positions: kept.slice(0, MAX_POSITIONS) });
}

export const subtitleChoice = () => load().subtitles;
export const rememberSubtitles = (subtitles) => save({ subtitles });
