// Inviting, naming and revoking.

import { button, labelled, openDialog, post, textField } from "./dialog.js";
import { html } from "./dom.js";

const MAX_NAME_CHARS = 60;
const USES = [[1, "One box"], [10, "10 boxes"], [null, "Any number"]];
const EXPIRIES = [["7d", "A week"], ["1d", "A day"], ["30d", "30 days"], ["never", "For ever"]];

export const shortId = (row) => row.id.slice(0, 8);
const called = (row) => (row.name ? `“${row.name}” (${shortId(row)})` : shortId(row));
const nameField = (value) => textField({ value, maxlength: MAX_NAME_CHARS, dir: "auto" });

async function send(path, body) {
  const answer = await post(`api/${path}`, body);
  document.dispatchEvent(new Event("members-changed"));
  return answer;
}

// `kind` is "boxes" or "invites".
export function actions(kind, row, mayRevoke) {
  const action = (text, work) => {
    const made = button(text, () => work(kind, row));
    made.setAttribute("aria-label", `${text} ${called(row)}`);
    return made;
  };
  const buttons = [action("Name", rename), mayRevoke && action("Revoke", revoke)];
  return [html("div", { class: "actions" }, ...buttons)];
}

function rename(kind, row) {
  const field = nameField(row.name);
  openDialog({
    title: `Name ${kind === "boxes" ? "box" : "invite"} ${shortId(row)}`,
    content: [labelled("Name", field), "Only operators see it. A box with no name goes by its invite’s."],
    action: "Save",
    submit: () => send(`${kind}/${row.id}/name`, { name: field.value }),
  });
  field.select();
}

async function revoke(kind, row) {
  const [noun, effect] =
    kind === "boxes"
      ? ["box", "It is cut off for good. To join again, it needs an invite and an empty folder."]
      : ["invite", "It admits no more boxes. Those that joined with it stay."];
  const struck = await confirmRevoking(`Revoke ${noun} ${called(row)}?`, effect, kind, row.id);
  if (!struck?.open_invite) return;
  const risk = "The box is revoked, but the invite that it joined with still admits boxes.";
  confirmRevoking("Revoke its invite too?", risk, "invites", struck.open_invite);
}

async function confirmRevoking(title, text, kind, id) {
  let struck;
  const submit = async () => (struck = await send(`${kind}/${id}/revoke`, {}));
  await openDialog({ title, content: [text], action: "Revoke", submit, isGrave: true });
  return struck;
}

// A row of buttons, of which the first is chosen until another is pressed.
function oneOf(title, options) {
  const chosen = {};
  function choose(place) {
    [chosen.value] = options[place];
    buttons.forEach((each, i) => each.setAttribute("aria-pressed", i === place));
  }
  const buttons = options.map(([, text], place) => button(text, () => choose(place)));
  choose(0);
  const row = html("div", { class: "actions" }, ...buttons);
  chosen.element = html("fieldset", {}, html("legend", {}, title), row);
  return chosen;
}

export async function invite() {
  const [name, uses, expires] = [nameField(""), oneOf("Admits", USES), oneOf("Lasts", EXPIRIES)];
  let made;
  await openDialog({
    title: "New invite",
    content: [labelled("Whom it is for", name), uses.element, expires.element],
    action: "Make the invite",
    async submit() {
      made = await send("invites", { name: name.value, uses: uses.value, expires: expires.value });
    },
  });
  if (made) showInvite(made);
}

function showInvite({ invite: secret, trackers }) {
  const command = html("code", { id: "invite" }, `boxnet box --join ${secret}`);
  const copy = button("Copy", ({ target }) => {
    getSelection().selectAllChildren(command);
    // The clipboard's own interface is missing over plain HTTP.
    target.textContent = document.execCommand("copy") ? "Copied" : "Copy the selected text";
  });
  const advice = "Send this privately. It is shown only now, since the tracker does not keep it.";
  const where = `The box will look for the tracker at ${trackers.join(", ")}.`;
  openDialog({ title: "The invite", content: [advice, command, copy, where] });
}
