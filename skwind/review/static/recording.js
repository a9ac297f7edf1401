// One recording, in which boxes are moved and missed calls are drawn.

import { followDrag } from "./dragging.js";
import { byId, clamp, drawAxes, hasBand, make, place } from "./elements.js";
import { play, timeHeard } from "./player.js";
import { get, oneAtATime, pictureAddress, request, showProblem } from "./server.js";
import { SIGNS, askForLabel, askForNote, save, verdictOfKey } from "./verdicts.js";
import { overview, refreshAll, show, shownBefore } from "./views.js";

const FIRST_CALLS = 5;
const USUAL_SPAN = 10; // seconds
const ULTRASONIC_RATE = 150000; // Hz. Such a recording is of bats, and opens on one second.
const USUAL_TOP = 12000; // Hz. Few birds call higher, and more would squeeze an owl out of sight.
const SHORTEST_SPAN = 0.02; // seconds
const LOWEST_TOP = 30; // Hz
const TICK_SPACING = 100; // pixels
const canvas = byId("canvas");

let recording = null; // Its file, rate and duration, and the longest interval that can be shown.
let view = null;
let events = [];
let selectedId = null;
let justDrawn = null; // A box that is to be selected as soon as the server lists it.
let chosenTop = null; // Hz

const selected = () => events.find((event) => event.id === selectedId);

/** Show a file: around an `event`, or as an earlier `view` had it, or from its start. */
async function open({ file, event, view: earlier }) {
  [view, events, selectedId, justDrawn] = [null, [], event?.id, null];
  byId("file-name").textContent = byId("file-name").title = file;
  byId("boxes").replaceChildren();
  byId("picture").hidden = true;
  recording = await get("recording", { file });
  byId("new-label").value = event?.label || byId("new-label").value || overview.labels[0];

  if (earlier) return setView(earlier.start, earlier.end - earlier.start, earlier.high);
  const isUltrasonic = recording.rate > ULTRASONIC_RATE;
  const usual = isUltrasonic ? 1 : USUAL_SPAN;
  // Whoever has zoomed in on their animal in one recording wants the same in the next.
  if (!event) return setView(0, usual, chosenTop ?? (isUltrasonic ? Infinity : USUAL_TOP));
  const span = Math.max(usual, 4 * (event.end - event.start));
  return setView(
    (event.start + event.end - span) / 2,
    span,
    hasBand(event) ? 2 * event.high : Infinity,
  );
}

function setView(start, span, high) {
  span = Math.min(Math.max(span, SHORTEST_SPAN), recording.duration, recording.longest);
  start = clamp(start, 0, recording.duration - span);
  high = clamp(high, LOWEST_TOP, recording.rate / 2);
  view = { file: recording.file, start, end: start + span, low: 0, high };

  const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((side) =>
    clamp(side, 100, 2000),
  );
  const url = pictureAddress({ ...view, width, height });
  if (byId("picture").getAttribute("src") !== url) {
    canvas.classList.add("loading"); // Until it comes, the old picture is not what the axes say.
    byId("picture").src = url;
  }
  byId("picture").hidden = false;
  Object.assign(byId("position"), { max: recording.duration - span, value: start });
  drawAxes(byId("time-axis"), byId("pitch-axis"), view, width / TICK_SPACING, 9);
  drawBoxes();
  return refresh();
}

function setTop(high) {
  chosenTop = high;
  return setView(view.start, view.end - view.start, high);
}

const refresh = oneAtATime(async () => {
  if (!view) return;
  const own = view;
  const found = await get("recording/events", { ...view, id: selectedId });
  if (view !== own) return;
  events = found;
  const drawn = justDrawn && events.find(({ start }) => Math.abs(start - justDrawn.start) < 1e-5);
  if (drawn) [selectedId, justDrawn] = [drawn.id, null];
  drawBoxes();
  byId("hint").textContent = hint();
});

function hint() {
  const calls = overview.counts.accepted ?? 0;
  if (overview.has_detections || overview.training.model)
    return "Drag to draw a missed call, or to move a box.";
  if (calls < FIRST_CALLS)
    return `Drag a box around each call: ${calls} of ${FIRST_CALLS} drawn. For low calls, press ↓.`;
  return `${calls} calls are drawn. Press “Learn from my review”.`;
}

function drawBoxes() {
  // A long box must not cover a short one.
  const longestFirst = events.toSorted((a, b) => b.end - b.start - (a.end - a.start));
  byId("boxes").replaceChildren(...longestFirst.map(makeBox));
}

function makeBox(event) {
  const isInterval = event.verdict === "checked";
  const text = isInterval ? "no other calls" : `${SIGNS[event.verdict] ?? ""} ${event.label}`;
  const box = make(
    "div",
    { className: `box ${event.verdict || event.source}` },
    make("span", { className: "label" }, text),
  );
  box.dataset.id = event.id;
  box.title = event.note ?? "";
  // An interval that began before the view keeps its label in sight.
  place(box, isInterval ? { ...event, start: Math.max(event.start, view.start) } : event, view);
  if (event.id !== selectedId) return box;
  box.classList.add("selected");
  if (isInterval) return box;
  for (const time of ["start", "end"]) {
    for (const pitch of ["low", "high"]) {
      const corner = make("div", { className: "corner" });
      Object.assign(corner.dataset, { time, pitch });
      box.append(corner);
    }
  }
  return box;
}

async function change(action, body) {
  const own = view;
  const goBack = async () => {
    await show("recording", { file: own.file, view: own });
    await refreshAll();
  };
  if (await save(action, body, goBack)) await refreshAll();
}

async function onPress(press) {
  if (!view || press.button !== 0) return;
  document.activeElement.blur(); // The keys are now for the picture, and not for a text field.
  const pressedId = press.shiftKey ? null : Number(press.target.closest(".box")?.dataset.id);
  const event = events.find(({ id }) => id === pressedId);
  const dragged = event?.verdict === "checked" ? null : followDrag(press, canvas, view, event);
  [selectedId, justDrawn] = [event?.id, null];
  drawBoxes();

  const box = await dragged;
  if (!box) return;
  if (event) return change("move", { event: event.id, ...box });
  justDrawn = box;
  await change("draw", {
    file: view.file,
    ...box,
    label: byId("new-label").value.trim() || "call",
  });
}

function onKey(key) {
  if (key === "Escape") return show(shownBefore);
  if (!view) return;
  const { start, end, high } = view;
  const span = end - start;
  if (key === "ArrowLeft") return setView(start - 0.8 * span, span, high);
  if (key === "ArrowRight") return setView(start + 0.8 * span, span, high);
  if (key === "+" || key === "=") return setView(start + span / 4, span / 2, high);
  if (key === "-") return setView(start - span / 2, 2 * span, high);
  if (key === "ArrowUp") return setTop(2 * high);
  if (key === "ArrowDown") return setTop(high / 2);
  if (key === "c") return checkView();

  const event = selected();
  if (key === "v") return play(view, false);
  if (key === " " || key === "w") return play(event ? withRoom(event) : view, key === "w");
  if (!event) return;
  const give = ({ action, ...rest }) => change(action, { events: [event.id], ...rest });
  if (key === "t") return askForNote(event, give);
  if (key === "l") return askForLabel(give);
  if (verdictOfKey(key)) return give(verdictOfKey(key));
}

function checkView() {
  // Whatever has not been accepted would be learnt as background, so nothing may be left in doubt.
  if (events.some(({ verdict }) => verdict === "" || verdict === "unsure")) {
    throw new Error(
      "First accept or reject each box in view. Then say that there are no other calls.",
    );
  }
  return change("check", { file: view.file, start: view.start, end: view.end });
}

function withRoom(event) {
  const room = (view.end - view.start) / 30;
  return { ...event, start: event.start - room, end: event.end + room };
}

function movePlayhead() {
  const time = view && timeHeard(view.file);
  byId("playhead").hidden = time == null;
  if (time == null) return;
  byId("playhead").style.left = `${(100 * (time - view.start)) / (view.end - view.start)}%`;
  requestAnimationFrame(movePlayhead);
}

canvas.onpointerdown = (press) => onPress(press).catch(showProblem);
byId("player").addEventListener("playing", movePlayhead);
byId("picture").onload = () => canvas.classList.remove("loading");
byId("picture").onerror = () => request(byId("picture").src).catch(showProblem);
byId("position").onchange = ({ target }) => {
  if (view) setView(Number(target.value), view.end - view.start, view.high).catch(showProblem);
};

const redraw = () => view && setTop(view.high).catch(showProblem);

export const oneRecording = { open, refresh, redraw, onKey };
