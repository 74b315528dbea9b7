// The rows of choices. The usual values are one press away, so a remote need not type.

import { button, labelled, openDialog, textField } from "../dialog.js";
import { byId, html } from "../dom.js";
import { rate, size } from "../format.js";
import { changeSettings, showCode } from "./access.js";
import { usedBytes } from "./usage.js";

const MORNING_HOUR = 7;
const DELETES = "The box deletes what does not fit, and fetches it again when it is needed.";

const gigabytes = (...numbers) => numbers.map((n) => [`${n}GB`, size(n * 1e9), n * 1e9]);

// Each preset is [value, label, bytes]. `label` words the value that is in force.
const SETTINGS = {
  upload: {
    title: "Upload ceiling",
    help: () => "The most that it sends. It always gives way to your household.",
    presets: () => [
      ["auto", "Automatic"],
      ...[1, 2, 5, 20].map((n) => [`${n}Mbit`, rate((n * 1e6) / 8)]),
    ],
    label: ({ uplink: { limit_bytes_per_second: most } }, value) =>
      most === null ? value : rate(most),
    example: "Such as 800kbit, 8Mbit or 2MB/s",
  },
  monthly_upload: {
    title: "Monthly limit",
    help: () => "For a metered plan. Once it is used up, the box only plays until next month.",
    presets: () => [["unlimited", "None"], ...gigabytes(20, 100, 500)],
    label: ({ uplink: { monthly_limit_bytes: most } }, value) =>
      most === null ? value : size(most),
    example: "Such as 250GB or 1.5TB",
  },
  storage: {
    title: "Storage",
    help: (_, state) => `The most that it keeps, on a disk of ${size(state.disk_bytes)}.`,
    presets: ({ disk_bytes: disk }) =>
      gigabytes(2, 10, 50, 200, 1000).filter(([, , bytes]) => bytes < disk),
    label: (stats) => size(stats.storage_bytes),
    example: "Such as 500MB or 80GB",
    warning: DELETES,
  },
  port_mapping: {
    title: "Port mapping",
    help: ({ mapping }) => `Asks your router to let other boxes in. ${mapping.detail}`,
    presets: () => [
      ["auto", "When needed"],
      ["on", "Always"],
      ["off", "Never"],
    ],
  },
  preseed_hours: {
    title: "Pre-seeding hours",
    help: () => "When it fetches ahead for the network, by the box’s clock.",
    presets: () => [
      ...["02:00-06:00", "00:00-08:00", "09:00-16:00"].map((v) => [v, v.replace("-", "–")]),
      ["always", "Any time"],
    ],
    example: "Such as 23:30-05:00",
  },
};

const plain = (value) => value.toLowerCase().replaceAll(" ", "");

export const pauseEnd = ({ paused_until: until }) =>
  new Date(1000 * until).toLocaleString([], { weekday: "long", hour: "numeric", minute: "2-digit" });

function secondsUntilMorning() {
  const morning = new Date();
  if (morning.getHours() >= MORNING_HOUR) morning.setDate(morning.getDate() + 1);
  return Math.ceil((morning.setHours(MORNING_HOUR, 0, 0, 0) - Date.now()) / 1000);
}

// Returns the function that shows a state. `changed` is awaited after each change.
export function buildChoices(changed) {
  const rows = Object.fromEntries(["pause", ...Object.keys(SETTINGS), "devices"].map(buildRow));
  let stats;

  async function change(name, value) {
    if (await changeSettings({ [name]: value })) await changed();
  }
  const choice = (name, text, work, isPressed) => {
    const made = button(text, () => rows[name].attempt(work));
    if (isPressed !== undefined) made.setAttribute("aria-pressed", isPressed);
    return made;
  };

  function choosePreset(name, [value, label, bytes]) {
    if (name !== "storage" || bytes >= usedBytes(stats)) return change(name, value);
    const submit = () => change(name, value);
    const title = `Keep only ${label}?`;
    return openDialog({ title, content: [DELETES], action: "Delete the rest", submit, isGrave: true });
  }

  function chooseOther(name) {
    const { title, example, warning } = SETTINGS[name];
    const field = textField({ required: "", autocapitalize: "off" });
    const content = [labelled(example, field), warning];
    return openDialog({ title, content, action: "Set", submit: () => change(name, field.value) });
  }

  function showSetting(name, state) {
    const { title, help, presets, label, example } = SETTINGS[name];
    const { value, fixed_by: option } = state.settings[name];
    const offered = presets(state);
    const words = label?.(stats, value) ?? value;
    const current = offered.find(([each, text]) => plain(each) === plain(value) || text === words);
    const fixed = () => [
      html("strong", {}, current?.[1] ?? words),
      html("small", {}, `Fixed, since ${option} was set when the box started.`),
    ];
    const free = () => [
      ...offered.map((one) => choice(name, one[1], () => choosePreset(name, one), one === current)),
      example && choice(name, current ? "Other…" : `${words}…`, () => chooseOther(name), !current),
    ];
    rows[name].show(title, help(stats, state), option ? fixed() : free(), Boolean(option));
  }

  function showPause(state) {
    const pause = (text, length) => choice("pause", text, () => change("pause", length()));
    const isPaused = state.paused_until !== null;
    const help = isPaused
      ? `Paused until ${pauseEnd(state)}. Videos still play.`
      : "Videos still play, and sharing starts again by itself.";
    rows.pause.show("Pause sharing", help, [
      pause("For an hour", () => "1h"),
      pause("For 4 hours", () => "4h"),
      pause("Until morning", () => `${secondsUntilMorning()}s`),
      isPaused && button("Resume now", () => rows.pause.attempt(() => change("pause", null)), "primary"),
    ]);
  }

  return (newStats, state) => {
    stats = newStats;
    showPause(state);
    for (const name of Object.keys(SETTINGS)) showSetting(name, state);
    const help = "Anybody at home can see this page. Changing it from another device needs a code.";
    rows.devices.show("Other devices", help, [choice("devices", "Show the code", showCode)]);
  };
}

function buildRow(name) {
  const [heading, help] = [html("span", { id: `${name}-title` }), html("small", {})];
  const actions = html("div", { class: "actions", role: "group", "aria-labelledby": heading.id });
  const problem = html("p", { class: "problem", role: "alert" });
  byId("choices").append(html("section", { id: name }, html("h2", {}, heading, help), actions, problem));

  function show(title, helpText, offered, isFixed = false) {
    [heading.textContent, help.textContent] = [title, helpText];
    actions.classList.toggle("fixed", isFixed);
    const [before, after] = [[...actions.children], offered.filter(Boolean)];
    if (before.length === after.length && after.every((one, i) => one.isEqualNode(before[i]))) return;
    const focused = before.indexOf(document.activeElement);
    actions.replaceChildren(...after);
    if (focused >= 0) (after[focused] ?? after[0]).focus();
  }
  async function attempt(work) {
    const pressed = [...actions.children].indexOf(document.activeElement);
    problem.textContent = "";
    try {
      await work();
    } catch (error) {
      problem.textContent = error.message;
    }
    // A dialog cannot hand the focus back to a button that was replaced meanwhile.
    if (!document.querySelector("dialog")) actions.children[pressed]?.focus();
  }
  return [name, { show, attempt }];
}
