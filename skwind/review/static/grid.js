// The grid of events. A judged event stays on its page, so that nothing moves under the reviewer.

import {
  byId,
  clamp,
  count,
  drawAxes,
  hasBand,
  hertz,
  make,
  minutes,
  place,
  rounded,
  setChoices,
} from "./elements.js";
import { follow } from "./guide.js";
import { play } from "./player.js";
import { shortScore } from "./scores.js";
import { get, oneAtATime, pictureAddress, request, showProblem } from "./server.js";
import { recall, remember } from "./settings.js";
import { SIGNS, askForLabel, askForNote, askToRename, save, verdictOfKey } from "./verdicts.js";
import { overview, readOverview, refreshAll, show } from "./views.js";

const PAGE_SIZE = 24;
const LONGEST_VIEW = 30; // seconds
const filters = byId("filters");

let page = null; // Its events, their place in the whole list, and the page before it.
let isLoading = false;
let latestLoad = 0;
let lastSave = Promise.resolve();
const saving = new Map(); // How many verdicts are on their way, by event.
const lastActions = new Map(); // What the latest of those is.

/** The interval that an event's card shows and plays: the event, with some room around it. */
function viewOf(event) {
  const length = event.end - event.start;
  // High calls are short, so a bat's gets less room than an owl's.
  const leastSpan = hasBand(event) ? Math.min(1.5, 3000 / event.high) : 1.5;
  const room = (Math.max(2.4 * length, leastSpan) - length) / 2;
  const start = event.start - Math.min(room, LONGEST_VIEW / 6);
  const view = { file: event.file, start, end: Math.min(event.end + room, start + LONGEST_VIEW) };
  if (!hasBand(event)) return view;
  const margin = 0.7 * Math.max(event.high - event.low, event.high / 3);
  return { ...view, low: Math.max(0, event.low - margin), high: event.high + margin };
}

const pictureOf = (event) => pictureAddress(viewOf(event));
const query = () => Object.fromEntries(new FormData(filters));
const selected = () => page?.events[page.selected];

async function load(offset, previous) {
  const own = ++latestLoad;
  isLoading = true;
  try {
    const asked = query();
    remember(asked);
    follow({ filters: asked });
    const { events, total } = await get("events", { ...asked, offset, count: 2 * PAGE_SIZE });
    if (own !== latestLoad) return;
    page = { events: events.slice(0, PAGE_SIZE), selected: 0, offset, total, previous, asked };
    page.model = overview.training.model;
    page.ranked = overview.ranked;
    drawPage();
    fetchAhead(events.slice(PAGE_SIZE), own);
  } finally {
    if (own === latestLoad) isLoading = false;
  }
}

/** Once this page's pictures are in, put the next page's in the browser's cache. */
async function fetchAhead(events, own) {
  await Promise.allSettled(
    [...byId("cards").querySelectorAll("img")].map((image) => image.decode()),
  );
  for (const event of events) {
    if (own !== latestLoad) return;
    await make("img", { src: pictureOf(event) })
      .decode()
      .catch(() => {});
  }
}

function drawPage() {
  byId("cards").replaceChildren(...page.events.map(makeCard));
  byId("cards").hidden = !page.events.length;
  byId("no-events").hidden = page.events.length > 0;
  byId("no-events").textContent = whyEmpty();
  drawState();
}

function whyEmpty() {
  if (!overview.has_detections && !overview.training.model) {
    return "There is nothing to review yet. Draw five calls under Recordings, then press “Learn from my review”.";
  }
  if (page.total)
    return `That was the last page. Press N to start again with the ${count(page.total, "event")} left.`;
  if (page.asked.order === "presence" && page.asked.verdict === "unreviewed")
    return "Every night with a clock time is settled. Press Report for the command that writes the history.";
  return "No events match these filters.";
}

function makeCard(event, number) {
  const image = make("img", { src: pictureOf(event), alt: "", draggable: false });
  image.onerror = () => explainMissingPicture(image);
  const view = make("div", { className: "view" }, image, make("div", { className: "extent" }));
  const axes = ["pitch-axis", "time-axis"].map((className) => make("div", { className }));
  const parts = ["sign", "label", "noted", "score"].map((className) => make("span", { className }));
  const card = make(
    "div",
    { role: "option" },
    make("div", { className: "plot" }, view, ...axes),
    make("div", { className: "caption" }, ...parts),
  );
  card.dataset.id = event.id;
  card.onclick = () => select(number);
  card.ondblclick = () => onKey("Enter");
  return card;
}

/** An image cannot say why it failed, so the server is asked again. */
function explainMissingPicture(image) {
  image.alt = "The sound cannot be read.";
  request(image.src).catch(showProblem);
}

function drawState() {
  page.events.forEach((event, number) => drawCard(byId("cards").children[number], event, number));
  const last = page.offset + page.events.length;
  const [from, to, total] = [page.offset + 1, last, page.total].map((n) => n.toLocaleString("en"));
  byId("place").textContent = page.events.length ? `${from}–${to} of ${total}` : "";
  byId("previous").disabled = !page.previous;
  byId("next").classList.toggle("due", page.events.length > 0 && !page.events.some(isOpen));
  byId("details").textContent = selected() ? describe(selected()) : "";
}

function drawCard(card, event, number) {
  card.className = `card ${event.verdict}`;
  card.classList.toggle("saving", saving.get(event.id) > 0);
  card.classList.toggle("gone", Boolean(event.isGone));
  card.ariaSelected = String(number === page.selected);
  const image = card.querySelector("img");
  if (image.getAttribute("src") !== pictureOf(event)) image.src = pictureOf(event);
  place(card.querySelector(".extent"), event, viewOf(event));
  const axes = [".time-axis", ".pitch-axis"].map((name) => card.querySelector(name));
  drawAxes(...axes, viewOf(event), 4.5, 5, 0.1);

  const isLearnt = page.asked.scores === "learnt" && page.ranked > 0;
  const score = isLearnt ? event.learnt : event.score;
  card.querySelector(".sign").textContent = SIGNS[event.verdict] ?? "";
  card.querySelector(".label").textContent = event.label;
  card.querySelector(".noted").textContent = event.note ? "✎" : "";
  card.querySelector(".score").textContent = score == null ? "" : shortScore(score);
}

function describe(event) {
  const parts = [
    event.file,
    `at ${minutes(event.start)}`,
    `${rounded(event.end - event.start)} s long`,
  ];
  if (hasBand(event)) parts.push(`${hertz(event.low)} to ${hertz(event.high)}`);
  if (event.time) parts.push(event.time.slice(0, 19).replace("T", " "));
  if (event.score != null) parts.push(`detector's score ${event.score}`);
  if (event.learnt != null) parts.push(`my model's score ${shortScore(event.learnt)}`);
  if (event.source !== "detected")
    parts.push(event.source === "drawn" ? "drawn" : "proposed by my model");
  else if (event.id < 0) parts.push("found by an earlier run");
  if (event.disagreement) parts.push(event.disagreement);
  else if (event.reviewer) parts.push(`judged by ${event.reviewer}`);
  if (event.note) parts.push(`“${event.note}”`);
  if (event.isGone) parts.push("no longer listed");
  return parts.join("  ·  ");
}

const isOpen = (event) => !event.verdict && !event.isGone && !saving.get(event.id);

function select(number) {
  page.selected = clamp(number, 0, page.events.length - 1);
  drawState();
  byId("cards").children[page.selected]?.scrollIntoView({ block: "nearest" });
}

function judge(events, { action, ...rest }) {
  const ids = events.filter((event) => !event.isGone).map((event) => event.id);
  const [own, number] = [page, page.selected];
  const goBack = async () => {
    page = own;
    page.selected = number;
    drawPage();
    await show("grid");
    await refreshAll();
  };
  const noteSaving = (change) =>
    ids.forEach((id) => saving.set(id, (saving.get(id) ?? 0) + change));
  noteSaving(1);
  ids.forEach((id) => lastActions.set(id, action));
  select(action === "clear" ? number : number + 1);
  if (!ids.length) return;
  lastSave = save(action, { events: ids, ...rest }, goBack)
    .then((isSaved) => isSaved && refreshAll())
    .catch(showProblem)
    .finally(() => {
      noteSaving(-1);
      if (page) drawState();
    });
}

/** Judged events have left the list, so the next page starts only past those that are still in it. */
async function nextPage() {
  isLoading = true;
  await lastSave;
  const { verdict, label, order } = page.asked;
  const hasStatus = (event) => verdict === "all" || (event.verdict || "unreviewed") === verdict;
  const stillListed = page.events.filter(
    (e) => !e.isGone && hasStatus(e) && (!label || e.label === label),
  );
  const isRankedAnew = page.model !== overview.training.model || page.ranked !== overview.ranked;
  if (!page.events.length) return load(0, page.previous);
  // A skipped event would end the sample, and a verdict changes which is the best of its night.
  if (verdict === "unreviewed" && (order === "sample" || order === "presence")) return load(0, page);
  // Under a new ranking, the best unreviewed events are at the front again.
  return load(
    isRankedAnew && verdict === "unreviewed" ? 0 : page.offset + stillListed.length,
    page,
  );
}

function previousPage() {
  if (!page.previous) return;
  page = page.previous;
  drawPage();
  return refresh();
}

/** Bring this page's events up to date, as after a verdict here or in another tab. */
const refresh = oneAtATime(async () => {
  setChoices(filters.elements.label, overview.labels);
  setChoices(filters.elements.recorder, overview.recorders);
  filters.elements.scores.hidden = !(overview.has_detections && overview.ranked);
  if (!page || (!page.total && page.ranked !== overview.ranked)) return load(0, null);

  const own = page;
  const present = await get("events/by-id", { id: own.events.map((event) => event.id) });
  if (page !== own) return;
  own.events = own.events.map(
    (old) => present.find((event) => event.id === old.id) ?? { ...old, isGone: true },
  );
  // A new model's proposals have taken the place of the last one's.
  if (own.model !== overview.training.model && own.events.every((event) => event.isGone))
    return load(0, null);
  drawState();
});

function onKey(key) {
  // A key that is pressed while the page turns was not meant for events that nobody has seen.
  if (!page || isLoading) return;
  if (key === "n" || key === "PageDown") return nextPage();
  if (key === "b" || key === "PageUp") return previousPage();
  const event = selected();
  if (!event) return;

  const columns = getComputedStyle(byId("cards")).gridTemplateColumns.split(" ").length;
  const moves = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -columns, ArrowDown: columns };
  if (key in moves) return select(page.selected + moves[key]);
  if (key === " " || key === "w")
    return play({ ...viewOf(event), low: event.low, high: event.high }, key === "w");
  if (key === "Enter") return show("recording", { file: event.file, event });
  if (key === "l") return askForLabel((verdict) => judge([event], verdict));
  if (key === "t") {
    const unsaved = saving.get(event.id) ? lastActions.get(event.id) : null;
    return askForNote(event, (verdict) => judge([event], verdict), unsaved);
  }
  if (key === "A" || key === "R")
    return judge(page.events.filter(isOpen), verdictOfKey(key.toLowerCase()));
  if (verdictOfKey(key)) return judge([event], verdictOfKey(key));
}

function setFilters(settings) {
  filters.reset();
  for (const [name, value] of Object.entries(settings)) {
    if (name === "label" || name === "recorder") setChoices(filters.elements[name], [value]);
    if (value) filters.elements[name].value = value;
  }
}

/** With `settings`, the filters are set to those, and the list starts again. */
function open(settings) {
  if (settings) {
    setFilters(settings);
    page = null;
  }
  return refresh();
}

async function afterRenaming(name) {
  await readOverview();
  const asked = query();
  if (asked.label && !overview.labels.includes(asked.label)) asked.label = name;
  return open(asked);
}

const names = [...filters.elements].map((control) => control.name).filter(Boolean);
setFilters(Object.fromEntries(names.map((name) => [name, recall(name)])));
filters.onchange = () => load(0, null).catch(showProblem);
filters.onsubmit = (event) => event.preventDefault();
byId("rename").onclick = () => askToRename(overview.labels, query().label, afterRenaming);

export const grid = { open, refresh, redraw: () => page && drawState(), onKey };
