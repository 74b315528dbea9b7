// The menu that the player's buttons open.

import { byId, html } from "../dom.js";

const menu = byId("menu");
let opener;

export const isMenuOpen = () => !menu.hidden;
export const hideMenu = () => (menu.hidden = true);

export function closeMenu() {
  hideMenu();
  opener.focus();
}

// Each option is [text, whether it is the present one, what choosing it does].
export function attachMenu(id, listOptions) {
  const button = byId(id);
  const item = ([text, checked, choose]) => {
    const onclick = () => {
      choose();
      closeMenu();
    };
    const attributes = { role: "menuitemradio", "aria-checked": checked, dir: "auto", onclick };
    return html("button", attributes, text);
  };
  button.addEventListener("click", () => {
    if (isMenuOpen() && opener === button) return closeMenu();
    opener = button;
    menu.setAttribute("aria-label", button.getAttribute("aria-label"));
    menu.replaceChildren(...listOptions().map(item));
    menu.hidden = false;
    (menu.querySelector("[aria-checked=true]") ?? menu.firstChild).focus();
  });
}
