// Precision against score, and the threshold for a wanted precision.

import { byId, count, make, percent, setChoices } from "./elements.js";
import { scoreAxis } from "./scores.js";
import { get, oneAtATime, showProblem } from "./server.js";
import { overview, show } from "./views.js";

const PLOT = { left: 56, right: 864, top: 12, bottom: 292 }; // within the chart's viewBox
const FEW_VERDICTS = 30;
const AMPLE_VERDICTS = 100;
const form = byId("precision-filters");

const refresh = oneAtATime(async () => {
  setChoices(form.elements.label, overview.detected_labels);
  setChoices(form.elements.recorder, overview.recorders);
  byId("sample").disabled = !overview.has_detections;
  if (!form.reportValidity()) return;
  const { label, recorder, percent: hundredths } = Object.fromEntries(new FormData(form));
  const wanted = hundredths / 100;
  const answer = await get("precision", { label, recorder, wanted });
  byId("advice").replaceChildren(...advice(answer, wanted).map((text) => make("p", {}, text)));
  byId("chart").toggleAttribute("hidden", answer.rows.length < 2);
  if (answer.rows.length >= 2) drawChart(answer, wanted);
});

/** Whether the wanted precision holds down to where the verdicts end, and so perhaps further. */
const isOpenBelow = ({ rows, detections, threshold }) =>
  rows[0].events < detections && threshold === rows[0].threshold;

function advice(answer, wanted) {
  const { rows, detections } = answer;
  if (!overview.has_detections)
    return ["Precision is measured on the results of 'skwind detect'. This folder has none yet."];
  if (!detections) return ["No detections with a score match these filters."];

  const task = detections > AMPLE_VERDICTS ? `about ${AMPLE_VERDICTS}` : "them";
  const unknown =
    `The precision of the ${count(detections, "detection")} is not known yet, because too few ` +
    `have been reviewed in random order. Review ${task} in that order, and skip none.`;
  if (!rows.length) return [unknown];

  const [widest] = rows;
  const lines = [
    `The ${count(widest.events, "detection")} with scores of ${widest.threshold} or more are ${estimate(widest)}.`,
  ];
  const unsampled = detections - widest.events;
  if (unsampled) {
    lines.unshift(unknown);
    lines.push(`That says nothing of the ${count(unsampled, "detection")} with a lower score.`);
  }
  if (isOpenBelow(answer)) return lines;
  return [...lines, ...thresholdAdvice(answer, wanted)];
}

function estimate(row) {
  const verdicts = count(row.sampled, "verdict");
  const unsure = row.events - row.sampled;
  let basis = `${percent(row.lower)} to ${percent(row.upper)}, from a random sample of ${verdicts}`;
  if (!row.unreviewed) basis = unsure ? `${verdicts}, and ${unsure} unsure` : "all were reviewed";
  return `${percent(row.precision)} right (${basis})`;
}

function thresholdAdvice({ rows, threshold, cautious_threshold: cautious }, wanted) {
  if (threshold == null)
    return [`No threshold reaches a precision of ${percent(wanted)} in this sample.`];

  const rowOf = (score) => rows.find((row) => row.threshold === score);
  // A threshold is given in all its digits, so that it keeps just the detections that are counted.
  const keeps = (score) =>
    `keep scores of ${score} or more: ${count(rowOf(score).events, "detection")}, ${estimate(rowOf(score))}.`;
  const lines = [`For a precision of ${percent(wanted)}, ${keeps(threshold)}`];
  if (cautious != null && cautious !== threshold)
    lines.push(`To be confident of it, ${keeps(cautious)}`);
  const { sampled, unreviewed } = rowOf(threshold);
  if (unreviewed && (sampled < FEW_VERDICTS || cautious == null)) {
    lines.push(
      "The sample is too small to be confident. More random verdicts will narrow the interval.",
    );
  }
  return lines;
}

function shape(tag, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

function drawChart(answer, wanted) {
  const { rows, lowest_score: lowest, threshold } = answer;
  const { left, right, top, bottom } = PLOT;
  // The axis starts at the run's lowest score, so that the scores without a sample show as a gap.
  const { place, marks } = scoreAxis([lowest, ...rows.map((row) => row.threshold)]);
  const x = (score) => left + (right - left) * place(score);
  const y = (share) => bottom - (bottom - top) * share;
  const points = (column) => rows.map((row) => `${x(row.threshold)},${y(row[column])}`);
  const parts = [];
  for (const share of [0, 0.25, 0.5, 0.75, 1]) {
    parts.push(shape("line", { class: "rule", x1: left, x2: right, y1: y(share), y2: y(share) }));
    parts.push(
      shape("text", { x: left - 8, y: y(share) + 4, "text-anchor": "end" }, percent(share)),
    );
  }
  for (const score of marks) {
    parts.push(
      shape("line", { class: "rule", x1: x(score), x2: x(score), y1: top, y2: bottom + 4 }),
      shape("text", { class: "mark", x: x(score), y: bottom + 18, "text-anchor": "middle" }, score),
    );
  }
  parts.push(
    shape(
      "text",
      { x: (left + right) / 2, y: bottom + 40, "text-anchor": "middle" },
      "Lowest score kept",
    ),
    shape("polygon", {
      class: "interval",
      points: [...points("upper"), ...points("lower").reverse()].join(" "),
    }),
    shape("polyline", { class: "estimate", points: points("precision").join(" ") }),
    shape("line", { class: "wanted", x1: left, x2: right, y1: y(wanted), y2: y(wanted) }),
  );
  if (threshold != null && !isOpenBelow(answer))
    parts.push(
      shape("line", { class: "wanted", x1: x(threshold), x2: x(threshold), y1: top, y2: bottom }),
    );
  byId("chart").replaceChildren(...parts);
}

form.onchange = () => refresh().catch(showProblem);
form.onsubmit = (event) => event.preventDefault();
byId("sample").onclick = () => {
  const { label, recorder } = Object.fromEntries(new FormData(form));
  show("grid", { label, recorder, order: "random", scores: "detector" }).catch(showProblem);
};

export const precision = { open: refresh, refresh };
