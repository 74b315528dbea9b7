// The menus of quality and sound, which show what the stream offers.

import { byId } from "../dom.js";
import { rate } from "../format.js";
import { rememberChoice } from "../memory.js";
import { attachMenu } from "./menu.js";
import { adaptiveStream } from "./streams.js";

const video = byId("video");
let stream, reopen;

// `open(isAdaptive)` goes on with another stream.
export function showChoices(current, open) {
  [stream, reopen] = [current, open];
  byId("sound").hidden = stream.sounds.length < 2;
  byId("quality").hidden = !(stream.entry.adaptive && adaptiveStream());
  showQuality();
}

// As people know it: a wide film of 1280 by 534 is 720p, and so is an upright one of 720 by 1280.
const nameOf = (width, height) =>
  `${Math.max(Math.min(width, height), 2 * Math.round((Math.max(width, height) * 9) / 32))}p`;

function showQuality() {
  const { videoWidth: width, videoHeight: height } = video;
  byId("quality").textContent = width ? nameOf(width, height) : "Auto";
}

attachMenu("quality", () => {
  const { isAdaptive, chosenRung, rungs, entry } = stream;
  const chooseAuto = () => (isAdaptive ? stream.chooseRung?.(null) : reopen(true));
  const rungOption = ({ width, height, averageBitrate }, number) => [
    `${nameOf(width, height)} · ${rate(averageBitrate / 8)}`,
    number === chosenRung,
    () => stream.chooseRung(number),
  ];
  return [
    ["Auto", isAdaptive && chosenRung === null, chooseAuto],
    ...rungs.map(rungOption).reverse(),
    [`Original · ${rate(entry.size / entry.duration)}`, !isAdaptive, () => isAdaptive && reopen(false)],
  ];
});

attachMenu("sound", () =>
  stream.sounds.map(({ label, language, isOn, choose }, number) => [
    label || `Track ${number + 1}`,
    isOn,
    () => {
      choose();
      rememberChoice("sound", { label, language });
    },
  ]),
);

video.addEventListener("resize", showQuality);
