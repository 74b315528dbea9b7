// The page's history: going back, and to the very card that was left.

import { byId } from "./dom.js";

// Calls `route` for each new address. An entry of the history knows if ours is the one before it.
export function followAddress(route) {
  history.scrollRestoration = "manual";
  history.replaceState(history.state ?? { isFirst: true }, "");
  addEventListener("hashchange", route);
  byId("back").addEventListener("click", (event) => {
    event.preventDefault();
    if (history.state?.isFirst) replaceAddress(byId("back").getAttribute("href"));
    else history.back();
  });
}

export function replaceAddress(hash) {
  history.replaceState(history.state, "", hash);
  dispatchEvent(new Event("hashchange"));
}

// Cards are made anew at each drawing, so the focus is known by its holder and its link or value.
export function currentPlace() {
  const { hash, value, parentElement: holder } = document.activeElement;
  return { top: scrollY, holder, left: holder.scrollLeft, hash, value };
}

// If that has gone, such as a film that is now finished, the first beside it takes the focus.
export function returnTo({ top, holder, left, hash, value }) {
  scrollTo(0, top);
  holder.scrollLeft = left;
  if (holder.contains(document.activeElement) || (!hash && value === undefined)) return;
  const same = [...holder.children].find((one) => one.hash === hash && one.value === value);
  (same ?? holder.firstElementChild)?.focus({ preventScroll: true });
}
