// What the retained versions tell over time.

import { card, html, note, pair } from "./dom.js";
import { count, day, figure, size, sizePower } from "./format.js";
import { SERIES_MOST, plot } from "./plot.js";

/** @typedef {import("./api.js").Version} Version */

export const DAYS_SHOWN = 21;

/** @param {Version[]} versions */
const byTime = (versions) => [...versions].sort((a, b) => Date.parse(a.time) - Date.parse(b.time));

/** @param {Version[]} versions */
export function byStream(versions) {
  /** @type {Map<string, Version[]>} */
  const streams = new Map(versions.map(({ stream }) => [stream, []]));
  for (const version of versions) (streams.get(version.stream) || []).push(version);
  return streams;
}

/** @param {Version[]} versions @param {"bytes" | "stored_bytes"} field */
function runningTotal(versions, field) {
  let total = 0;
  return byTime(versions).map((version) =>
    ({ time: Date.parse(version.time), value: total += version[field] }));
}

/** @param {Version[]} versions */
function spaceCard(versions) {
  const series = [{ name: "Backed up", points: runningTotal(versions, "bytes") },
    { name: "Added to the disks", points: runningTotal(versions, "stored_bytes") }];
  const scale = { label: size, unit: (/** @type {number} */ most) => 1024 ** sizePower(most) };
  return card("Space", plot("Space over time", series, scale, true),
    note("Running totals over the versions that are retained."));
}

/** @param {Version[]} versions */
function speedCard(versions) {
  const streams = [...byStream(versions)];
  const largest = streams.sort(([, a], [, b]) => b[b.length - 1].bytes - a[a.length - 1].bytes);
  const series = largest.slice(0, SERIES_MOST).map(([name, own]) => ({
    name,
    points: byTime(own).map((one) => ({ time: Date.parse(one.time), value: one.speed_factor })),
  }));
  const scope = streams.length > SERIES_MOST ? ` The ${SERIES_MOST} largest streams are shown.` : "";
  return card("Speed factor",
    plot("Speed factor over time", series, { label: figure, unit: () => 1 }, false),
    note(`MiB restored for each container read; higher restores faster.${scope}`));
}

/** @param {Version[]} versions */
export const plots = (versions) => pair(spaceCard(versions), speedCard(versions));

/**
 * A mark for each recent day, filled if a version of that day is retained.
 * @param {Version[]} versions @param {string} now
 */
export function dayStrip(versions, now) {
  const dates = versions.map(({ time }) => new Date(time).toDateString());
  const marks = Array.from({ length: DAYS_SHOWN }, (_, i) => {
    const date = new Date(now);
    date.setDate(date.getDate() + i + 1 - DAYS_SHOWN);
    const held = dates.filter((one) => one === date.toDateString()).length;
    return html("i", { class: held ? "good" : "idle", title: `${day(+date)}: ${count(held, "version")}` });
  });
  return html("div", { class: "days" }, ...marks);
}
