// Which view is showing, and what all of them know about the review.

import { byId } from "./elements.js";
import { stop } from "./player.js";
import { get, oneAtATime } from "./server.js";
import { remember } from "./settings.js";
import { noteLabels } from "./verdicts.js";

/** The server's latest summary of the review. */
export const overview = {};
/** Each view has open(argument) and refresh(), and may have onKey(key). */
export const views = {};
/** Each is called when the view or the overview has changed. */
export const listeners = [];
export let shown = null;
export let shownBefore = null;

export async function show(name, argument) {
  stop();
  if (name !== shown) [shownBefore, shown] = [shown, name];
  for (const own of Object.keys(views)) byId(own).hidden = own !== name;
  const tab = name === "recording" ? shownBefore : name;
  for (const button of document.querySelectorAll("nav button")) {
    button.ariaCurrent = String(button.dataset.view === tab);
  }
  byId("keys").hidden = !views[name].onKey;
  byId("open").hidden = name !== "grid";
  remember({ view: tab });
  listeners.forEach((listener) => listener());
  await views[name].open(argument);
}

export const readOverview = oneAtATime(async () => {
  Object.assign(overview, await get("overview"));
  noteLabels(overview.labels);

  const { accepted = 0, rejected = 0, unreviewed = 0 } = overview.counts;
  const [yes, no, open] = [accepted, rejected, unreviewed].map((n) => n.toLocaleString("en"));
  byId("tally").textContent = `${yes} accepted · ${no} rejected · ${open} unreviewed`;
  byId("reviewer").placeholder = overview.reviewer;
  byId("folder").textContent = overview.folder.split(/[\\/]/).at(-1);
  byId("folder").title = overview.folder;
  if (overview.audio_is_missing) byId("moved").hidden = false;
  listeners.forEach((listener) => listener());
});

export async function refreshAll() {
  await readOverview();
  await views[shown].refresh();
}
