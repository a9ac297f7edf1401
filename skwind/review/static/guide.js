// The route through a review: teach the model, measure it, report. It says when to stop.

import { byId, count, make, percent } from "./elements.js";
import { get, showProblem } from "./server.js";
import { overview, show } from "./views.js";

const CALLS_TO_TEACH = 20;
const USEFUL_REACH = 0.2; // of the count, either way
const MOST_LINES = 3;

let counts = []; // From the server, for each label.
let countedRevision = null;
let isCounting = false;
let where = { view: null, filters: {} };

const whole = (number) => Math.round(number).toLocaleString("en");
const isOpen = (row) => row.calls == null || row.calls_low < row.calls_high;
const reach = (row) => Math.max(row.calls_high - row.calls, row.calls - row.calls_low) / row.calls;
const isMeasured = (row) => row.calls != null && (!isOpen(row) || reach(row) <= USEFUL_REACH);

/** Tell the guide what is showing. */
export function follow(change) {
  where = { ...where, ...change };
  draw();
  recount().catch(showProblem);
}

function currentStep() {
  const { view, filters } = where;
  const isOnEvents = view === "grid" || view === "recording";
  if (view === "report" || (isOnEvents && filters.order === "presence")) return "report";
  if (view === "precision" || (isOnEvents && filters.order === "sample")) return "measure";
  return isOnEvents && filters.order === "random" ? "measure" : "teach";
}

/** A count takes a moment, so verdicts that come meanwhile share the next one. */
async function recount() {
  if (isCounting || !overview.has_detections) return;
  isCounting = true;
  try {
    while (currentStep() !== "teach" && countedRevision !== overview.revision) {
      const revision = overview.revision;
      counts = await get("counts.json").finally(() => (countedRevision = revision));
      draw();
    }
  } finally {
    isCounting = false;
  }
}

function draw() {
  const step = currentStep();
  for (const button of document.querySelectorAll("[data-step]")) {
    button.ariaCurrent = button.dataset.step === step ? "step" : "false";
    button.disabled = button.dataset.step !== "teach" && !overview.has_detections;
  }
  const lines = { teach: teaching, measure: measuring, report: reporting }[step]();
  byId("next-step").replaceChildren(...lines.map((parts) => make("p", {}, ...[parts].flat())));
  byId("next-step").ariaBusy = String(step !== "teach" && countedRevision !== overview.revision);
  byId("counts").replaceChildren(...counts.map(makeRow));
}

function teaching() {
  const accepted = overview.counts.accepted ?? 0;
  if (overview.training.model)
    return [
      "A model has been learnt. Judge its best events and learn again, until few new calls turn up. " +
        "Then run it with the command under Model, and measure that run.",
    ];
  if (!overview.has_detections) return ["Draw five calls, and press “Learn from my review”."];
  const skip = "If most events are right already, go on to Measure.";
  if (accepted >= CALLS_TO_TEACH)
    return [`${count(accepted, "call")} are enough: press “Learn from my review”. ${skip}`];
  const left = count(CALLS_TO_TEACH - accepted, "more call");
  return [`Accept ${left}, loud and faint, and reject each kind of false alarm. ${skip}`];
}

function measuring() {
  const { label, order, recorder, min_score: least, max_score: most } = where.filters;
  if (where.view === "precision" || order === "random")
    return ["This random sample is for choosing a threshold. For the number of calls, press Measure."];
  if (countedRevision == null) return ["Counting…"];
  const rows = counts.filter((row) => (label ? row.label === label : isOpen(row)));
  const lines = (rows.length ? rows : counts).slice(0, MOST_LINES).map(describe);
  if (recorder || least || most)
    lines.push("These filters skip events, so the sample will not grow. Press Measure to clear them.");
  return lines.length ? lines : ["There are no events to count."];
}

function describe(row) {
  const name = `${row.label}: `;
  if (row.calls == null) {
    if (!row.more_verdicts) return `${name}too many events are unsure. Decide some of those.`;
    const more = count(row.more_verdicts, "more event");
    return `${name}judge ${more} in this order for a first count. Skip none; press S if you are unsure.`;
  }
  if (!isOpen(row)) return [make("b", {}, name + count(row.calls, "call")), ". Go on to Report."];
  const ends = `${whole(row.calls_low)} to ${whole(row.calls_high)}`;
  const spread = row.calls_low > 0 ? `, or ±${percent(reach(row))}` : "";
  const parts = [
    make("b", {}, `${name}about ${count(Math.round(row.calls), "call")}`),
    ` (95% interval ${ends}${spread}), from ${count(row.sampled, "verdict")}.`,
  ];
  if (row.more_verdicts) parts.push(` About ${whole(row.more_verdicts)} more would halve it.`);
  if (isMeasured(row)) parts.push(" If that is close enough, stop and go on to Report.");
  return parts;
}

function reporting() {
  if (where.view === "report") return ["Your verdicts are saved, and the commands below read them."];
  return [
    "Each card is the best event of a recorder's night that has no accepted call. Judge them all, " +
      "and press N, until none is left.",
  ];
}

function makeRow(row) {
  const ends = `${whole(row.calls_low)} to ${whole(row.calls_high)}`;
  const figures = [whole(row.events), whole(row.sampled)];
  if (row.calls == null) figures.push("not measured yet", "");
  else figures.push(whole(row.calls), isOpen(row) ? ends : "exact");
  const cells = figures.map((text) => make("td", { className: "number" }, text));
  return make("tr", {}, make("td", {}, row.label), ...cells);
}

function goTo(step) {
  if (step === "report") return show("report");
  if (step === "teach")
    return overview.has_detections || overview.training.model ? show("grid", {}) : show("recordings");
  // A sample is of one label. The first that lacks one comes first.
  const labels = overview.detected_labels;
  const due = labels.find((label) => !counts.some((row) => row.label === label && isMeasured(row)));
  const label = labels.includes(where.filters.label) ? where.filters.label : (due ?? labels[0]);
  return show("grid", { order: "sample", scores: "detector", label: labels.length > 1 ? label : "" });
}

function refresh() {
  byId("report-command").textContent = `skwind report "${overview.folder}"`;
  byId("history-command").textContent = `skwind occupancy "${overview.folder}"`;
}

for (const button of document.querySelectorAll("[data-step]"))
  button.onclick = () => goTo(button.dataset.step).catch(showProblem);
byId("review-presence").onclick = () =>
  show("grid", { order: "presence", scores: "detector" }).catch(showProblem);

export const report = { open: refresh, refresh };
