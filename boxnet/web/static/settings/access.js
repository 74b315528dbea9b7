// Getting leave to change settings. The box itself has it; another device needs the code, once.

import { button, openDialog, post, textField } from "../dialog.js";
import { html } from "../dom.js";

const STORED_AS = `boxnet.key:${location.pathname}`; // a proxy may serve several boxes

let key = "";
try {
  key = localStorage.getItem(STORED_AS) ?? "";
} catch {} // without storage, the code is asked for at each visit

const withKey = (path, body) => post(path, body, { "Boxnet-Key": key });

// Asks for the code if need be. Resolves to null if the owner gives up.
async function asOwner(path, body) {
  try {
    return await withKey(path, body);
  } catch (error) {
    if (error.status !== 403) throw error;
  }
  return (await askForCode()) ? withKey(path, body) : null;
}

export const changeSettings = (wishes) => asOwner("api/settings", wishes);

export async function showCode() {
  const unlocked = await asOwner("api/settings/unlock", {});
  if (!unlocked) return;
  const advice = "Another device asks for this once, before it changes a setting.";
  openDialog({ title: "This box’s code", content: [html("strong", { id: "code" }, unlocked.code), advice] });
}

function askForCode() {
  const field = textField({ id: "code", inputmode: "numeric", "aria-label": "Code" });
  const digit = (text) => button(text, () => (field.value += text));
  const keys = [
    ...[..."123456789"].map(digit),
    button("Clear", () => (field.value = "")),
    digit("0"),
    button("Delete", () => (field.value = field.value.slice(0, -1))),
  ];
  return openDialog({
    title: "Enter the box’s code",
    content: [
      "The box prints it when it starts. This page shows it too, on the box itself or a device that has entered it.",
      field,
      html("div", { class: "keypad" }, ...keys),
    ],
    action: "Unlock",
    async submit() {
      ({ key } = await post("api/settings/unlock", { code: field.value }));
      try {
        localStorage.setItem(STORED_AS, key);
      } catch {}
    },
  });
}
