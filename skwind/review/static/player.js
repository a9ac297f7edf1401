// Playing an interval of a recording. The server changes its speed and removes the wind.

import { byId, rounded } from "./elements.js";
import { address, request } from "./server.js";

const player = byId("player");
let current = null; // What is playing, or on its way.

/** Play an interval (file, start, end, low, high); or stop, if that very sound is playing. */
export async function play({ file, start, end, low, high }, denoise) {
  const speed = byId("speed").value;
  const url = address("sound.wav", {
    file,
    start,
    end,
    low,
    high,
    speed,
    denoise: denoise ? 1 : null,
  });
  const wasPlaying = current?.url === url;
  stop();
  if (wasPlaying) return;

  const sound = (current = { url, file, start: Math.max(0, start) });
  byId("playing").textContent = denoise ? "Removing the wind…" : "";
  try {
    const response = await request(url);
    const blob = await response.blob();
    if (current !== sound) return;
    sound.speed = Number(response.headers.get("Speed"));
    URL.revokeObjectURL(player.src);
    player.src = URL.createObjectURL(blob);
    byId("playing").textContent = describe(sound.speed, denoise);
    await player.play();
  } catch (error) {
    if (current !== sound) return; // It was stopped on purpose.
    stop();
    throw error;
  }
}

export function stop() {
  current = null;
  player.pause();
  byId("playing").textContent = "";
}

/** The time in this recording that is being heard, or null. */
export function timeHeard(file) {
  if (current?.file !== file || player.paused) return null;
  return current.start + player.currentTime * current.speed;
}

function describe(speed, denoise) {
  let text = denoise ? "Playing without wind" : "Playing";
  if (speed < 1) text += `, ${rounded(1 / speed)} times slower`;
  if (speed > 1) text += `, ${rounded(speed)} times faster`;
  return text;
}

player.addEventListener("ended", stop);
