// "Learn from my review": starting it, its progress, and the model that it made.

import { byId, count, make } from "./elements.js";
import { post, showProblem } from "./server.js";
import { overview, show } from "./views.js";

const leftOut = new Set(); // The labels that are not to be learnt.
let followed = 0; // The number of the latest training that this tab knows of.
let wasRunning = false;

async function start() {
  await show("learning");
  const accepted = overview.accepted_labels.map(([label]) => label);
  const labels = accepted.filter((label) => !leftOut.has(label));
  if (!labels.length && accepted.length)
    throw new Error("Tick at least one kind of call to learn.");
  byId("problem").hidden = true;
  const { step: number } = await post("learn", { labels });
  showProgress({ number, running: true, task: "Starting", done: 0, total: 1 });
}

export function showProgress({ number, running, task, done, total, error, skipped }) {
  if (number < followed) return; // It was asked for before that training began.
  followed = number;
  byId("training-progress").hidden = !running;
  byId("learn").disabled = running;
  byId("learn").textContent = running ? "Learning…" : "Learn from my review";
  if (running) {
    byId("task").textContent =
      total > 1 ? `${task}: ${done} of ${total.toLocaleString("en")} done` : `${task}…`;
    if (total > 1) byId("progress").value = done / total;
    else byId("progress").removeAttribute("value");
  } else if (wasRunning && error) {
    showProblem(new Error(`Nothing was learnt: ${error}`));
  } else if (wasRunning && skipped?.length) {
    showProblem(
      new Error(
        `${count(skipped.length, "recording")} could not be used. The first: ${skipped[0]}`,
      ),
    );
  }
  wasRunning = running;
}

function refresh() {
  const kinds = overview.accepted_labels.map(([label, calls]) => {
    const onchange = ({ target }) => (target.checked ? leftOut.delete(label) : leftOut.add(label));
    const tick = make("input", { type: "checkbox", checked: !leftOut.has(label), onchange });
    return make("label", {}, tick, ` ${label} (${count(calls, "call")})`);
  });
  byId("kinds").replaceChildren(
    ...(kinds.length ? kinds : ["No call has been accepted or drawn yet."]),
  );
  byId("training").hidden = !overview.training.model;
  if (overview.training.model) drawTraining(overview.training);
}

function drawTraining(training) {
  byId("training-title").textContent = `Saved as ${training.model}`;
  byId("training-text").textContent =
    `It learnt “${training.labels.join("”, “")}” from ${count(training.accepted, "call")} and ` +
    `${count(training.background, "example")} of background.`;

  // With nothing rejected, no false alarm could have been counted, and only recall means anything.
  const names = training.background
    ? { f1: "F1", precision: "precision", recall: "recall" }
    : { recall: "recall" };
  const figures = Object.entries(training.folds ? names : {}).map(([key, name]) =>
    make(
      "div",
      {},
      make("dt", {}, `Held-out ${name}`),
      make("dd", {}, training[key]?.toFixed(2) ?? "–"),
    ),
  );
  byId("held-out").replaceChildren(...figures);
  byId("held-out-text").textContent = explainScores(training);
  byId("ranked").textContent =
    `It has ranked ${overview.ranked.toLocaleString("en")} of ${count(overview.recordings, "recording")}.`;
  const separator = overview.folder.includes("\\") ? "\\" : "/";
  byId("command").textContent =
    `skwind detect RECORDINGS --model "${overview.folder}${separator}${training.model}" -o RESULTS`;
}

function explainScores({ folds, found, calls, false_alarms: falseAlarms, background }) {
  if (!folds)
    return "No verdicts were held out, so it is untested. That takes calls in at least two places.";
  const test = `In ${folds}-fold cross-validation it found ${found} of ${count(calls, "call")} that it had not been shown`;
  if (!background)
    return `${test}. Its precision cannot be told until you have rejected some events.`;
  return (
    `${test}, with ${count(falseAlarms, "false alarm")}. Only events with a verdict are counted, so this ` +
    "compares one model with the next; to count a survey's calls, run it and then press Measure."
  );
}

byId("learn").onclick = () => start().catch(showProblem);
byId("stop").onclick = () => post("stop").catch(showProblem);
byId("review-ranked").onclick = () => show("grid", {}).catch(showProblem);

export const learning = { open: refresh, refresh };
