// How this box meets others: its router in each IP family, its mapped port, and how each link was made.

import { byId } from "../dom.js";

const ROUTERS = {
  none: "no router in the way",
  "keeps-ports": "behind a router that keeps ports",
  "changes-ports": "behind a router that changes ports",
  "random-ports": "behind a router that picks ports at random",
};
const WAYS = { direct: "direct", reversed: "dialled back", lan: "in this home", punched: "punched" };

const punches = (address) => address.router !== "random-ports";

// Whether it can meet boxes that cannot be dialled either.
export const meetsHiddenBoxes = ({ meeting }) =>
  meeting.addresses.some((address) => address.reachable || punches(address));

export const wayTo = ({ meeting }, box) =>
  WAYS[meeting.links.find((link) => link.box === box)?.way] ?? "";

export function showMeeting({ meeting, mapping, reachable }) {
  const sentences = meeting.addresses.map((address) => {
    const family = address.host.includes(":") ? "IPv6" : "IPv4";
    const how = punches(address) ? "meets others by punching" : "meets only open boxes";
    const router = ROUTERS[address.router] ?? address.router;
    return `${family}: ${router}; ${address.reachable ? "open to other boxes" : how}.`;
  });
  if (mapping.state !== "not-needed" && mapping.state !== "off") sentences.push(mapping.detail);
  if (mapping.state === "not-chosen" && reachable === false) sentences.push(mapping.remedy);
  const counts = Object.entries(WAYS)
    .map(([way, words]) => [meeting.links.filter((link) => link.way === way).length, words])
    .filter(([count]) => count);
  if (counts.length) sentences.push(`Links: ${counts.map((each) => each.join(" ")).join(", ")}.`);
  byId("meeting").textContent = sentences.join(" ");
}
