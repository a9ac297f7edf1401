// Saving verdicts, one after another, and undoing them. Nothing is shown as saved until the server says so.

import { byId, make } from "./elements.js";
import { post, showProblem } from "./server.js";

export const SIGNS = { accepted: "✓", rejected: "✗", unsure: "?" };

const steps = []; // What this tab has done, so that undo never takes back another tab's work.
const numbered = []; // The labels of the keys 1 to 9, which keep their numbers as more are added.
let queue = Promise.resolve();
let waiting = 0;
let hasFailed = false;

/** Do a piece of work after all that came before it. Resolves to whether it was saved. */
function inTurn(work) {
  if (waiting++ === 0) hasFailed = false;
  showState("Saving…");
  queue = queue.then(work).then(
    () => true,
    (error) => {
      hasFailed = true;
      showProblem(new Error(`Not saved: ${error.message}`));
      return false;
    },
  );
  return queue.finally(() => {
    if (--waiting === 0) showState(hasFailed ? "Not saved" : "Saved");
  });
}

function showState(text) {
  byId("saved").textContent = text;
  byId("saved").classList.toggle("failed", text === "Not saved");
}

/** `goBack` is called if this step is undone, to show the place where it was made. */
export function save(action, body, goBack) {
  return inTurn(async () => {
    const { step } = await post(action, body);
    steps.push({ step, goBack });
  });
}

export function undo() {
  if (!steps.length && !waiting) {
    showProblem(
      new Error("There is nothing to undo in this tab. The Delete key clears any verdict."),
    );
    return;
  }
  return inTurn(async () => {
    if (!steps.length) return;
    await post("undo", { step: steps.at(-1).step });
    await steps.pop().goBack().catch(showProblem);
  });
}

export function noteLabels(labels) {
  const added = labels.filter((label) => !numbered.includes(label));
  numbered.push(...added);
  if (added.length) listLabels();
}

function listLabels() {
  byId("known-labels").replaceChildren(...numbered.map((label) => new Option(label)));
}

/** Ask which label is to have what name. `done` is called with that name once it is saved. */
export function askToRename(labels, chosen, done) {
  byId("old-name").replaceChildren(...labels.map((label) => new Option(label, label)));
  byId("old-name").value = chosen || labels[0];
  byId("new-name").value = "";
  byId("new-name").form.onsubmit = async () => {
    const [label, name] = [byId("old-name").value, byId("new-name").value.trim()];
    if (!(await inTurn(() => post("rename", { label, new: name })))) return;
    if (!numbered.includes(name)) numbered[numbered.indexOf(label)] = name;
    listLabels();
    done(name).catch(showProblem);
  };
  byId("renaming").showModal();
  byId("new-name").focus();
}

/** Ask for an event's note. It belongs to a verdict, so one that has none is set aside as unsure. */
export function askForNote(event, give, unsavedAction = null) {
  byId("note").value = event.note ?? "";
  const action = unsavedAction ?? { accepted: "accept", rejected: "reject" }[event.verdict];
  byId("note-verdict").value = action === "accept" || action === "reject" ? action : "unsure";
  byId("note").form.onsubmit = () => {
    give({ action: byId("note-verdict").value, note: byId("note").value });
  };
  byId("noting").showModal();
}

/** The action and the arguments that a key stands for; null if it gives no verdict. */
export function verdictOfKey(key) {
  const plain = { a: "accept", r: "reject", s: "unsure", Delete: "clear", Backspace: "clear" };
  if (key in plain) return { action: plain[key] };
  if (/^[1-9]$/.test(key) && numbered[key - 1])
    return { action: "accept", label: numbered[key - 1] };
  return null;
}

/** Ask for a label, and call `give` with the verdict unless the person cancels. */
export function askForLabel(give) {
  const entries = numbered
    .slice(0, 9)
    .map((label, k) => make("span", {}, make("kbd", {}, k + 1), ` ${label}`));
  byId("numbered").replaceChildren(...entries);
  byId("label").value = "";
  byId("label").form.onsubmit = () => {
    give({ action: "accept", label: byId("label").value });
  };
  byId("relabel").showModal();
}

window.addEventListener("beforeunload", (event) => {
  if (waiting) event.preventDefault();
});
