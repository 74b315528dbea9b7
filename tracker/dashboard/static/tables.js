// The tables of titles and boxes. The tracker searches, orders and pages them.

import { byId, html, meter } from "./dom.js";
import { clock, count, percent, rate, size } from "./format.js";
import { ask, readJson } from "./requests.js";

const PAGE_ROWS = 12;
const DECODING_STRIPES = 16;

const note = (text) => html("small", {}, text);
const marked = (tone, text) => [html("i", { class: `dot ${tone}` }), text];
const progress = (done, planned, text) =>
  planned ? [text, meter(done / planned, "disk")] : [note("none planned")];

// Each column is [order, heading, width, cell].
const TITLE_COLUMNS = [
  [
    "title",
    "Title",
    "31%",
    (row) => [
      html("bdi", { title: row.display_title }, row.display_title),
      note(`${clock(Math.round(row.duration))} · ${size(row.size)}`),
    ],
  ],
  ["viewers", "Viewers", "9%", (row) => [count(row.viewers)]],
  ["helpers", "Helper boxes", "11%", (row) => [count(row.helper_boxes)]],
  ["caches", "In caches", "9%", (row) => [count(row.caches)]],
  [
    "coverage",
    "Coverage",
    "22%",
    ({ distinct_stripes: stripes }) =>
      stripes >= DECODING_STRIPES
        ? [`whole: ${stripes} distinct stripes`, meter(1, "good")]
        : [`${stripes} of ${DECODING_STRIPES} stripes`, meter(stripes / DECODING_STRIPES)],
  ],
  [
    "preseeding",
    "Pre-seeded",
    "18%",
    ({ stripes_held: held, stripes_planned: planned }) =>
      progress(held, planned, `${count(held)} of ${count(planned)} stripes`),
  ],
];

const REACH = { true: ["good", "yes"], false: ["bad", "no"], null: ["idle", "untested"] };
function meeting({ reachable, confined, router, links }) {
  const reach = reachable === false && !confined ? ["warning", "by punching"] : REACH[reachable];
  const ways = Object.entries(links).map(([way, number]) => `${count(number)} ${way}`);
  const details = [router === "none" ? "no router" : router.replace("-", " "), ...ways].join(" · ");
  return [...marked(...reach), html("small", { title: details }, details)];
}
const BOX_COLUMNS = [
  [
    "id",
    "Box",
    "13%",
    (row) => [html("span", { title: row.id }, row.id.slice(0, 8)), note(row.host)],
  ],
  ["zone", "Zone", "8%", (row) => [html("bdi", { title: row.zone }, row.zone || "–")]],
  [
    "state",
    "State",
    "10%",
    (row) => {
      const state = row.viewing ? "viewing" : row.helping ? "helping" : "idle";
      return marked(state, state);
    },
  ],
  ["reachable", "Reachable", "20%", meeting],
  [
    "upload",
    "Upload",
    "19%",
    (row) => {
      const { uploading_bytes_per_second: used, upload_bytes_per_second: promised } = row;
      if (promised === null) return [`${rate(used)}, no limit`];
      const most = row.line_bytes_per_second ?? promised;
      const held = promised < most / 2 ? ", held back" : "";
      return [`${rate(used)} of ${rate(most)}${held}`, meter(used / most, "good")];
    },
  ],
  [
    "disk",
    "Disk",
    "17%",
    (row) => {
      const used = row.cache_bytes + row.allocation_bytes;
      return [`${size(used)} of ${size(row.storage_bytes)}`, meter(used / row.storage_bytes)];
    },
  ],
  [
    "preseeding",
    "Pre-seeded",
    "13%",
    ({ allocation_bytes: held, allocation_planned_bytes: planned }) =>
      progress(held, planned, percent(Math.min(1, held / planned))),
  ],
];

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
  const buttons = columns.map(([value, heading]) =>
    html("button", { value, title: "Order by this", onclick: () => change(0, value) }, heading),
  );
  const headings = columns.map(([, , width], i) => html("th", { style: { width } }, buttons[i]));
  const head = html("thead", {}, html("tr", {}, ...headings));
  byId(name).append(
    html("div", { class: "scroller" }, html("table", {}, head, body)),
    html("div", { class: "pager" }, summary, previous, next),
  );
  search.addEventListener("input", () => change(0));

  async function refresh() {
    const mine = ++latest;
    const query = new URLSearchParams({ search: search.value, order, offset, limit: PAGE_ROWS });
    const { total, rows } = await ask(`api/${name}?${query}`, readJson);
    if (mine !== latest) return;
    if (offset && !rows.length) return change(PAGE_ROWS * Math.floor((total - 1) / PAGE_ROWS));
    const cells = (row) => columns.map(([, , , cell]) => html("td", {}, ...cell(row)));
    body.replaceChildren(...rows.map((row) => html("tr", {}, ...cells(row))));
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
  table(
    "boxes",
    BOX_COLUMNS,
    "state",
    "No box is online. Start one with boxnet box --join INVITE.",
  ),
];
