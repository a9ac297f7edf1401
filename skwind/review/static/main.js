// Starts the page, passes keys to the view that is showing, and notices changes made elsewhere.

import { byId } from "./elements.js";
import { grid } from "./grid.js";
import { follow, report } from "./guide.js";
import { learning, showProgress } from "./learning.js";
import { precision } from "./precision.js";
import { oneRecording } from "./recording.js";
import { recordings } from "./recordings.js";
import { get, post, showProblem } from "./server.js";
import { keep, recall } from "./settings.js";
import { undo } from "./verdicts.js";
import { listeners, overview, readOverview, refreshAll, show, shown, views } from "./views.js";

const WATCH_INTERVAL = 1000; // milliseconds
const OWN_KEYS = /^(Arrow|Page|Enter$|Backspace$| $)/; // The browser would scroll, or go back.

Object.assign(views, { grid, recordings, recording: oneRecording, precision, learning, report });
listeners.push(() => follow({ view: shown }));
["reviewer", "contrast", "speed"].map(byId).forEach(keep);

async function press(key) {
  try {
    if (key === "?") byId("help").showModal();
    else if (key === "u") await undo();
    else await views[shown].onKey(key);
  } catch (error) {
    showProblem(error);
  }
}

function onKeyDown(event) {
  const { target, ctrlKey, metaKey, altKey, shiftKey, repeat } = event;
  if (!views[shown]?.onKey || document.querySelector("dialog[open]")) return;
  if (target.matches("input, select")) {
    if (event.key === "Enter" || event.key === "Escape") setTimeout(() => target.blur());
    return;
  }
  // A button that was reached with Tab keeps its own keys.
  if (target.matches("button, a") && (event.key === "Enter" || event.key === " ")) return;

  // Caps Lock must not turn "accept" into "accept the whole page".
  let key = event.key;
  if (key.length === 1) key = shiftKey ? key.toUpperCase() : key.toLowerCase();
  if ((ctrlKey || metaKey) && key === "z") key = "u";
  else if (ctrlKey || metaKey || altKey) return;
  if (OWN_KEYS.test(key) || key === "l" || key === "t") event.preventDefault();
  // A key that is held down would judge events faster than anyone can look.
  if (!repeat || key.startsWith("Arrow")) press(key);
}

function onClick({ target, detail }) {
  const button = target.closest("button, a");
  if (!button) return;
  if (detail) button.blur(); // It was the mouse, so Space should play and not press it again.
  if (button.dataset.key) press(button.dataset.key);
  if (button.dataset.view) show(button.dataset.view).catch(showProblem);
}

async function useAudioFolder(event) {
  event.preventDefault();
  // Windows' "Copy as path" puts quotation marks around it.
  await post("audio", { folder: byId("audio-folder").value.trim().replace(/^"|"$/g, "") });
  location.reload();
}

let disputesShown = 0;

/** An event on which reviewers disagree turns unsure, which needs explaining. */
function showDisputes() {
  if (overview.disputed > disputesShown) {
    showProblem(
      new Error(
        `Reviewers disagree on ${overview.disputed} event(s). They are listed as unsure, and one more verdict settles each.`,
      ),
    );
  }
  disputesShown = overview.disputed;
}

/** Another tab, a Python session or the learner may change the review at any time. */
async function watch() {
  let hasAnswered = true;
  for (;;) {
    try {
      const { revision, progress } = await get("status");
      if (revision !== overview.revision) await refreshAll();
      showDisputes();
      showProgress(progress);
      hasAnswered = true;
    } catch (error) {
      if (hasAnswered && byId("problem").hidden) showProblem(error);
      hasAnswered = false;
    }
    await new Promise((resolve) => setTimeout(resolve, WATCH_INTERVAL));
  }
}

async function start() {
  await readOverview();
  const usual = overview.has_detections || overview.training.model ? "grid" : "recordings";
  await show(Object.hasOwn(views, recall("view")) ? recall("view") : usual);
  if (overview.unmatched) {
    showProblem(
      new Error(
        `${overview.unmatched} verdicts are on recordings or channels that this survey lacks. They are kept, and exported.`,
      ),
    );
  }
  watch();
}

document.addEventListener("keydown", onKeyDown);
document.addEventListener("click", onClick);
document.addEventListener("change", ({ target }) => {
  if (target.matches("select, [type=range]")) target.blur();
});
byId("contrast").addEventListener("change", () => views[shown].redraw());
byId("dismiss").onclick = () => (byId("problem").hidden = true);
byId("moved").onsubmit = (event) => useAudioFolder(event).catch(showProblem);
start().catch(showProblem);
