// The dashboard's tables. The tracker searches, orders and pages them.

import { AWAY_COLUMNS, BOX_COLUMNS, INVITE_COLUMNS, TITLE_COLUMNS } from "./columns.js";
import { byId, html } from "./dom.js";
import { count } from "./format.js";
import { ask, readJson } from "./requests.js";

const PAGE_ROWS = 12;

// Only what differs is replaced, so that a button can be pressed, and keeps the focus.
function showRows(body, rows, columns) {
  const focused = document.activeElement;
  const known = new Map([...body.rows].map((line) => [line.dataset.id, line]));
  const lines = rows.map((row) => {
    const line = known.get(row.id) ?? html("tr", { "data-id": row.id });
    columns.forEach(([, heading, , cell], i) => {
      const fresh = html("td", { "data-heading": heading }, ...cell(row));
      if (!line.cells[i]) line.append(fresh);
      else if (!line.cells[i].isEqualNode(fresh)) line.cells[i].replaceWith(fresh);
    });
    return line;
  });
  if (lines.length === body.rows.length && lines.every((line, i) => line === body.rows[i])) return;
  body.replaceChildren(...lines);
  if (body.contains(focused)) focused.focus({ preventScroll: true });
}

// Builds the table in the section called `name`, and returns the function that refreshes it.
function table(name, columns, order, whenEmpty) {
  const search = byId(name).querySelector("input");
  const [body, summary] = [html("tbody", {}), html("span", {})];
  let offset = 0;
  let latest = 0;

  function change(newOffset, newOrder = order) {
    [offset, order] = [Math.max(0, newOffset), newOrder];
    refresh().catch(() => {}); // the status line reports a tracker that does not answer
  }
  const turn = (text, rows) =>
    html("button", { class: "button", onclick: () => change(offset + rows) }, text);
  const [previous, next] = [turn("‹ Previous", -PAGE_ROWS), turn("Next ›", PAGE_ROWS)];
  const ordered = columns.filter(([value]) => value); // they come first
  const buttons = ordered.map(([value, heading]) =>
    html("button", { value, title: "Order by this", onclick: () => change(0, value) }, heading),
  );
  const headings = columns.map(([, , width], i) => html("th", { style: { width } }, buttons[i]));
  const head = html("thead", {}, html("tr", {}, ...headings));
  byId(name).append(
    html("table", {}, head, body),
    html("div", { class: "pager" }, summary, previous, next),
  );
  search.addEventListener("input", () => change(0));

  async function refresh() {
    const mine = ++latest;
    const query = new URLSearchParams({ search: search.value, order, offset, limit: PAGE_ROWS });
    const { total, rows } = await ask(`api/${name}?${query}`, readJson);
    if (mine !== latest) return;
    if (offset && !rows.length) return change(PAGE_ROWS * Math.floor((total - 1) / PAGE_ROWS));
    showRows(body, rows, columns);
    head.hidden = !total;
    for (const button of buttons) button.setAttribute("aria-pressed", button.value === order);
    if (total) {
      summary.textContent = `${count(offset + 1)}–${count(offset + rows.length)} of ${count(total)}`;
    } else {
      summary.textContent = search.value ? `Nothing matches “${search.value}”.` : whenEmpty;
    }
    previous.hidden = next.hidden = total <= PAGE_ROWS;
    previous.disabled = offset === 0;
    next.disabled = offset + PAGE_ROWS >= total;
  }
  return refresh;
}

export const tableRefreshers = [
  table("titles", TITLE_COLUMNS, "viewers", "No videos yet. Add some with boxnet publish."),
  table("boxes", BOX_COLUMNS, "state", "No box is online. Make an invite for one."),
  table("away", AWAY_COLUMNS, "status", "Every box is online."),
  table("invites", INVITE_COLUMNS, "made", "No invites yet."),
];
