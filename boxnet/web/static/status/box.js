// How the box is doing: the line in the header, the notes below the catalog, and its problems.

import { byId, showStatus } from "../dom.js";
import { meetsHiddenBoxes, showMeeting } from "./meeting.js";
import { showUplink, uplinkAdvice } from "./uplink.js";

// `box` is its statistics, or null if it did not answer.
export function showBox(box) {
  if (!box) return showStatus(byId("connection"), "bad", "Offline");
  const [tone, text] = box.tracker_connected ? ["good", "Connected"] : ["warning", "No tracker"];
  showStatus(byId("connection"), tone, text);
  showMeeting(box);
  showUplink(box);
}

// What a viewer would notice.
export function problemsOf(box) {
  if (!box) {
    const remedy = "Check that it is on and on this network. This page keeps trying.";
    return [["bad", "The box does not answer.", remedy]];
  }
  return [
    ["warning", "No link to the tracker, so new videos will not appear.", box.tracker_problem],
    ["warning", "Only videos that boxes hold can play for now.", box.server_problem],
    ["warning", "The box’s disk has a problem.", box.disk_problem],
  ].filter(([, , detail]) => detail);
}

// What would let it share more.
export function adviceFor(box) {
  if (!box) return [];
  if (box.reachable !== false || meetsHiddenBoxes(box)) return uplinkAdvice(box);
  const remedy = `Videos still play, but it shares less. ${box.mapping.remedy}`;
  return [["disk", "Other boxes cannot reach this one.", remedy], ...uplinkAdvice(box)];
}
