// The ways of getting a title into the video element: its original file, or HLS.
//
// A stream is opened once and closed once. It tells the box where its playhead is, so that the box
// fetches from other boxes in good time. `onChange` is called when its rungs or sounds change, and
// `onFailure` when it has given up for a reason that the element does not report.

import { byId } from "../dom.js";
import { choiceOf } from "../memory.js";
import { ask, readJson } from "../requests.js";
import { isSameLanguage } from "./subtitles.js";

const video = byId("video");

const RETRIES = { maxNumRetry: 5, retryDelayMs: 250, maxRetryDelayMs: 4000 };
// While there is lead, the box answers late on purpose.
const PATIENCE = {
  default: {
    maxTimeToFirstByteMs: 60_000,
    maxLoadTimeMs: 120_000,
    timeoutRetry: { ...RETRIES, maxNumRetry: 1 },
    errorRetry: RETRIES,
  },
};
const HLS_SETTINGS = {
  autoStartLoad: false,
  testBandwidth: false,
  preserveManualLevelOnError: true,
  // The box is the buffer. What the browser asks for early would have to come from the server.
  maxBufferLength: 12,
  maxMaxBufferLength: 12,
  backBufferLength: 30,
  fragLoadPolicy: PATIENCE,
  playlistLoadPolicy: PATIENCE,
  // Fragmented MP4 needs no converting, and a worker would need a looser security policy.
  enableWorker: false,
  // Subtitles are the page's own job.
  subtitleStreamController: undefined,
  subtitleTrackController: undefined,
  timelineController: undefined,
};

export const originalAddress = ({ id, file_name: name }) =>
  new URL(`videos/${id}/${encodeURIComponent(name)}`, location.href).href;

// hls.js comes first, since a browser's own HLS lets nobody choose a rung. Null if neither works.
export function adaptiveStream() {
  const sources = window.MediaSource ?? window.ManagedMediaSource;
  if (sources?.isTypeSupported('video/mp4; codecs="avc1.42E01E,mp4a.40.2"')) return ScriptedHls;
  return video.canPlayType("application/vnd.apple.mpegurl") ? BrowserHls : null;
}

// The sound of the same name as the viewer last chose, or else one of the same language.
function preferredSound(sounds) {
  const { label, language } = choiceOf("sound") ?? {};
  const alike = sounds.filter((sound) => isSameLanguage(sound.language, language));
  return sounds.find((sound) => sound.label === label) ?? alike[0];
}

export class Original {
  isAdaptive = false;
  reportSeconds = 2;
  rungs = []; // each with its `width`, `height` and `averageBitrate`, the lowest first
  chosenRung = null; // by the viewer

  constructor(entry, startSeconds, { onChange, onFailure }) {
    Object.assign(this, { entry, startSeconds, onChange, onFailure });
  }

  get hasStarted() {
    return video.readyState >= video.HAVE_METADATA;
  }

  get seconds() {
    return this.hasStarted ? video.currentTime : this.startSeconds;
  }

  // Only some browsers list them.
  get sounds() {
    const tracks = Array.from(video.audioTracks ?? []);
    return tracks.map((track) => ({
      label: track.label || track.language,
      language: track.language,
      isOn: track.enabled,
      choose: () => tracks.forEach((other) => (other.enabled = other === track)),
    }));
  }

  async open() {
    this.load(originalAddress(this.entry));
  }

  load(address) {
    video.onloadedmetadata = () => {
      preferredSound(this.sounds)?.choose();
      this.onChange();
    };
    video.src = address;
    video.currentTime = this.startSeconds;
  }

  report() {
    if (this.hasStarted) this.post(`api/videos/${this.entry.id}/playhead`, () => {});
  }

  // The next report makes up for a lost one.
  post(path, read, more = {}) {
    const report = { playhead_seconds: this.seconds, speed: video.playbackRate, ...more };
    const headers = { "Content-Type": "application/json" };
    return ask(path, read, { method: "POST", headers, body: JSON.stringify(report) }).catch(() => {});
  }

  // This closes the connection, which is what stops the box from fetching.
  close() {
    this.isClosed = true;
    video.onloadedmetadata = null;
    video.removeAttribute("src");
    video.load();
  }
}

class BrowserHls extends Original {
  isAdaptive = true;
  reportSeconds = 1;
  chooser = "player";
  // By which the box knows this player's requests from those of another room.
  token = Array.from(crypto.getRandomValues(new Uint8Array(16)), (n) => (n % 36).toString(36)).join("");

  get playlist() {
    return `hls/${this.entry.id}/master.m3u8?player=${this.token}`;
  }

  async open() {
    await this.report();
    if (!this.isClosed) this.load(this.playlist);
  }

  report() {
    const path = `hls/${this.entry.id}/${this.token}/playhead`;
    return this.post(path, readJson, { chooser: this.chooser });
  }
}

// hls.js would measure only the home's own network, so the box names the rung in each answer.
class ScriptedHls extends BrowserHls {
  chooser = "box";
  advisedRung = 0;

  get sounds() {
    const { hls } = this;
    return (hls?.audioTracks ?? []).map((track, number) => ({
      label: track.name,
      language: track.lang,
      isOn: number === hls.audioTrack,
      choose: () => (hls.audioTrack = number),
    }));
  }

  get rung() {
    return this.chosenRung ?? Math.min(this.advisedRung, this.rungs.length - 1);
  }

  async open() {
    const [{ default: Hls }] = await Promise.all([import("../vendor/hls.min.mjs"), this.report()]);
    if (this.isClosed) return;
    const hls = (this.hls = new Hls(HLS_SETTINGS));
    hls.on(Hls.Events.MANIFEST_PARSED, () => {
      this.rungs = hls.levels;
      const sounds = hls.allAudioTracks.map(({ name, lang }) => ({ label: name, language: lang }));
      const sound = preferredSound(sounds);
      if (sound) hls.setAudioOption({ name: sound.label });
      hls.startLevel = hls.loadLevel = this.rung;
      hls.startLoad(this.startSeconds);
    });
    hls.on(Hls.Events.AUDIO_TRACK_SWITCHING, this.onChange);
    hls.on(Hls.Events.LEVEL_SWITCHED, this.onChange);
    // The box breaks a fragment off when the line calls for a lower rung.
    hls.on(Hls.Events.ERROR, (_, { fatal }) => (fatal ? this.onFailure() : this.report()));
    hls.loadSource(this.playlist);
    hls.attachMedia(video);
  }

  async report() {
    this.advisedRung = (await super.report())?.rung ?? this.advisedRung;
    const isLoading = !this.isClosed && this.rungs.length;
    if (isLoading && this.hls.manualLevel !== this.rung) this.hls.loadLevel = this.rung;
  }

  // A viewer's choice shows after the fragment on screen. Null gives the choice back to the box.
  chooseRung(rung) {
    this.chosenRung = rung;
    this.chooser = rung === null ? "box" : "viewer";
    if (rung !== null && this.rungs.length) this.hls.nextLevel = rung;
    this.report();
  }

  close() {
    this.hls?.destroy();
    super.close();
  }
}
