// Talking to the server. Addresses are relative, so each carries the token that is in the page's own.

import { byId } from "./elements.js";

const STOPPED =
  "The server does not answer. Every verdict that was shown as saved is on disk. " +
  "Run 'skwind review' again, and open the new address that it prints.";

export function address(path, query = {}) {
  const parameters = new URLSearchParams();
  for (const [name, values] of Object.entries(query)) {
    for (const value of [values].flat()) {
      if (value != null && value !== "") parameters.append(name, value);
    }
  }
  return `api/${path}?${parameters}`;
}

export function pictureAddress(view) {
  return address("spectrogram.png", { ...view, contrast: 2 ** byId("contrast").value });
}

export async function request(url, options) {
  const response = await fetch(url, options).catch(() => {
    throw new Error(STOPPED);
  });
  if (response.ok) return response;
  const answer = await response.json().catch(() => ({ error: response.statusText }));
  if (answer.audio_is_missing) byId("moved").hidden = false;
  throw new Error(answer.error);
}

export async function get(path, query) {
  return (await request(address(path, query))).json();
}

export async function post(action, body = {}) {
  const headers = { "Content-Type": "application/json" };
  const url = address(action, { reviewer: byId("reviewer").value.trim() });
  return (await request(url, { method: "POST", headers, body: JSON.stringify(body) })).json();
}

/**
 * Make a function that reads from the server run one call at a time, so that answers keep their
 * order. Calls that come meanwhile share the next run. So whoever awaits a call has seen every
 * change that was saved before it.
 */
export function oneAtATime(read) {
  let running = Promise.resolve();
  let next = null;
  const run = () => {
    next = null;
    running = read();
    return running;
  };
  return () => (next ??= running.then(run, run));
}

export function showProblem(error) {
  byId("problem-text").textContent = error.message;
  byId("problem").hidden = false;
}
