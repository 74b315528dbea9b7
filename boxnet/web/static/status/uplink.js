// What this box knows of its uplink, and what would let it share more.

import { byId } from "../dom.js";
import { rate, size } from "../format.js";

export function showUplink({ uplink }) {
  const { measured_bytes_per_second: measured, limit_bytes_per_second: limit } = uplink;
  const sentences = [measured ? `Upload: measured at ${rate(measured)}.` : "Upload: not measured yet."];
  if (limit !== null) sentences.push(`Limited to ${rate(limit)}.`);
  if (uplink.paused) sentences.push("Sharing is paused.");
  if (uplink.gives_way) sentences.push("Giving way to the household now.");
  if (uplink.monthly_limit_bytes !== null) {
    sentences.push(`Sent ${size(uplink.month_bytes)} of this month’s ${size(uplink.monthly_limit_bytes)}.`);
  }
  byId("uplink").textContent = sentences.join(" ");
}

export function uplinkAdvice({ uplink }) {
  if (uplink.monthly_limit_bytes !== null && uplink.month_bytes >= uplink.monthly_limit_bytes) {
    const remedy = "Videos still play. It shares again next month, or with a larger limit in Settings.";
    return [["disk", "This month’s upload is used up.", remedy]];
  }
  if (!uplink.keeps_old_default) return [];
  const remedy = "Make its upload automatic in Settings, or start it with --upload auto, to share what your line can spare. It gives way to the household.";
  return [["disk", `This box shares at most ${rate(uplink.limit_bytes_per_second)}, as before its upgrade.`, remedy]];
}
