// What the box has shared and stored.

import { byId, html, meter } from "../dom.js";
import { plural, rate, size } from "../format.js";

const amount = (tone, bytes, words) =>
  html("p", { class: `amount quiet ${tone}` }, html("strong", {}, size(bytes)), ` ${words}`);
const line = (name, value) => html("p", { class: "line" }, name, html("span", {}, value));
const fact = (name, value) => line(html("span", {}, name), value);

export function showShared(stats) {
  const { month_bytes: sent, monthly_limit_bytes: most } = stats.uplink;
  const measured = stats.uplink.measured_bytes_per_second;
  byId("shared").replaceChildren(
    html("h2", {}, "Shared"),
    amount("peers", sent, most === null ? "this month" : `of ${size(most)} this month`),
    ...(most === null ? [] : [meter(sent / most, "peers")]),
    fact("Upload measured so far", measured ? rate(measured) : "–"),
    html("h3", {}, "Since the box started"),
    fact("Video sent to other boxes", size(stats.bytes_uploaded)),
    fact("Received from other boxes", size(stats.bytes_from_peers)),
    fact("Received from the server", size(stats.bytes_from_server)),
  );
}

export const usedBytes = (stats) => stats.cache_bytes + stats.allocation_bytes;

export function showStored(stats, { largest_titles: largest, stored_titles: titles }) {
  const heading = titles > largest.length ? "The largest of " : "Parts or all of ";
  byId("stored").replaceChildren(
    html("h2", {}, "Stored"),
    amount("disk", usedBytes(stats), `of ${size(stats.storage_bytes)}`),
    meter(usedBytes(stats) / stats.storage_bytes, "disk"),
    fact("Played here", size(stats.cache_bytes)),
    fact("Pre-seeded for the network", size(stats.allocation_bytes)),
    ...(titles ? [html("h3", {}, heading + plural(titles, "title"))] : []),
    ...largest.map(({ title, bytes }) => line(html("bdi", { title }, title), size(bytes))),
  );
}
