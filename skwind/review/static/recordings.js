// The list of recordings, from which any can be opened to draw calls in.

import { byId, count, make } from "./elements.js";
import { get, oneAtATime, showProblem } from "./server.js";
import { overview, show } from "./views.js";

const refresh = oneAtATime(async () => {
  byId("first-calls").hidden = overview.has_detections || Boolean(overview.training.model);
  const { recordings, total } = await get("recordings", { find: byId("find").value });
  byId("files").replaceChildren(...recordings.map(makeRow));
  const part = recordings.length < total ? `The first ${recordings.length} of ` : "";
  byId("listed").textContent = part + count(total, "recording");
});

function makeRow({ file, recorder, calls }) {
  const onclick = () => show("recording", { file }).catch(showProblem);
  const name = make("td", {}, make("button", { onclick }, file));
  return make(
    "tr",
    {},
    name,
    make("td", {}, recorder),
    make("td", { className: "number" }, calls || ""),
  );
}

byId("find").oninput = () => refresh().catch(showProblem);

export const recordings = { open: refresh, refresh };
