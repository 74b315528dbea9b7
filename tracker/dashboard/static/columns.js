// What the dashboard's tables show.

import { html, meter } from "./dom.js";
import { clock, count, percent, rate, size } from "./format.js";
import { actions, shortId } from "./members.js";

const DECODING_STRIPES = 16;

const note = (text) => html("small", {}, text);
const marked = (tone, text) => [html("i", { class: `dot ${tone}` }), text];
const progress = (done, planned, text) =>
  planned ? [text, meter(done / planned, "disk")] : [note("none planned")];

function named(row, ...details) {
  const small = [row.name && shortId(row), ...details].filter(Boolean).join(" · ");
  return [html("bdi", { title: row.id }, row.name || shortId(row)), small && note(small)];
}

// Each column is [order, heading, width, cell].
export const TITLE_COLUMNS = [
  [
    "title",
    "Title",
    "31%",
    (row) => [
      html("bdi", {}, row.display_title),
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
function meeting({ reachable, confined, router, links, mapped_port: port, mapped_by: protocol }) {
  const reach = reachable === false && !confined ? ["warning", "by punching"] : REACH[reachable];
  const ways = Object.entries(links).map(([way, number]) => `${count(number)} ${way}`);
  const details = [router === "none" ? "no router" : router.replace("-", " "), ...ways].join(" · ");
  return [...marked(...reach), note(details), port && note(`port ${port} mapped by ${protocol}`)];
}
export const BOX_COLUMNS = [
  ["name", "Box", "15%", (row) => named(row, row.host)],
  ["zone", "Zone", "7%", (row) => [html("bdi", { title: row.zone }, row.zone || "–")]],
  [
    "state",
    "State",
    "8%",
    (row) => {
      const state = row.viewing ? "viewing" : row.helping ? "helping" : "idle";
      return marked(state, state);
    },
  ],
  ["reachable", "Reachable", "18%", meeting],
  [
    "upload",
    "Upload",
    "16%",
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
    "13%",
    (row) => {
      const used = row.cache_bytes + row.allocation_bytes;
      return [`${size(used)} of ${size(row.storage_bytes)}`, meter(used / row.storage_bytes)];
    },
  ],
  [
    "preseeding",
    "Pre-seeded",
    "9%",
    ({ allocation_bytes: held, allocation_planned_bytes: planned }) =>
      progress(held, planned, percent(Math.min(1, held / planned))),
  ],
  [null, "", "14%", (row) => actions("boxes", row, true)],
];

const day = (time) => new Date(1000 * time).toLocaleDateString([], { dateStyle: "medium" });

export const AWAY_COLUMNS = [
  ["name", "Box", "40%", (row) => named(row)],
  ["status", "State", "23%", (row) => (row.revoked ? marked("bad", "revoked") : marked("idle", "offline"))],
  ["joined", "Joined", "23%", (row) => [row.enrolled_at ? day(row.enrolled_at) : "–"]],
  [null, "", "14%", (row) => actions("boxes", row, !row.revoked)],
];

const INVITE_TONES = { open: "good", revoked: "bad" };
export const INVITE_COLUMNS = [
  ["name", "Invite", "26%", (row) => named(row)],
  [
    "status",
    "State",
    "24%",
    ({ status, expires_at: end }) => [
      ...marked(INVITE_TONES[status] ?? "idle", status.replace("-", " ")),
      status === "open" && note(end ? `until ${day(end)}` : "for ever"),
    ],
  ],
  ["boxes", "Boxes", "18%", ({ boxes, max_uses: most }) => [count(boxes), most && ` of ${count(most)}`]],
  ["made", "Made", "18%", (row) => [day(row.created_at)]],
  [null, "", "14%", (row) => actions("invites", row, row.status === "open")],
];
