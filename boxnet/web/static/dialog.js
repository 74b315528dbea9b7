// Asking a question over the page, and sending a change to the daemon.

import { html } from "./dom.js";
import { ask, readJson } from "./requests.js";

export async function post(path, body, headers = {}) {
  const options = {
    method: "POST",
    headers: { "Content-Type": "application/json", ...headers },
    body: JSON.stringify(body),
  };
  try {
    return await ask(path, readJson, options);
  } catch (error) {
    throw error.status ? error : new Error("There was no answer. Try again.");
  }
}

export const button = (text, onclick, more = "") =>
  html("button", { type: "button", class: `button ${more}`, onclick }, text);

export const textField = (attributes) =>
  html("input", { type: "text", autocomplete: "off", spellcheck: "false", ...attributes });

export const labelled = (text, field) => html("label", {}, text, field);

// `submit` is run for the button called `action`. If it fails, the dialog stays and says why.
// Resolves, once the dialog has closed, to whether it succeeded.
export function openDialog({ title, content = [], action, submit, isGrave = false }) {
  const problem = html("p", { class: "problem", role: "alert" });
  const cancel = button(action ? "Cancel" : "Close", () => dialog.close());
  const confirm = html("button", { class: `button ${isGrave ? "grave" : "primary"}` }, action);
  let isBusy = false;

  async function onsubmit(event) {
    event.preventDefault();
    if (isBusy || !submit) return;
    [isBusy, problem.textContent] = [true, ""];
    try {
      await submit();
      dialog.close("done");
    } catch (error) {
      problem.textContent = error.message;
    }
    isBusy = false;
  }
  const parts = content.map((part) => (typeof part === "string" ? html("p", {}, part) : part));
  const actions = html("div", { class: "actions" }, action && confirm, cancel);
  const form = html("form", { onsubmit }, html("h2", {}, title), ...parts, problem, actions);
  const dialog = html("dialog", { class: "question panel", "aria-label": title }, form);
  document.body.append(dialog);
  dialog.showModal();
  if (isGrave) cancel.focus(); // so that a second press of Enter does no harm
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue === "done");
    });
  });
}
