// Making elements and wording numbers. Text is only ever set as text, never as HTML.

export const byId = (id) => document.getElementById(id);

export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/** Give a list its choices after "All", and keep the one that was chosen. */
export function setChoices(select, choices) {
  const chosen = select.value;
  const wanted = ["", ...new Set([...choices, chosen].filter(Boolean))];
  const present = [...select.options].map((option) => option.value);
  if (JSON.stringify(wanted) === JSON.stringify(present)) return;
  select.replaceChildren(...wanted.map((value) => new Option(value || "All", value)));
  select.value = chosen;
}

/** Put an element where a box lies within a view. Both have start, end, low and high. */
export function place(element, box, view) {
  const across = (time) => (100 * (time - view.start)) / (view.end - view.start);
  const up = (pitch) => (100 * (pitch - view.low)) / (view.high - view.low);
  let [bottom, top] = [0, 100];
  if (hasBand(box) && hasBand(view)) [bottom, top] = [up(box.low), Math.min(100, up(box.high))];
  element.style.left = `${across(box.start)}%`;
  element.style.width = `${across(box.end) - across(box.start)}%`;
  element.style.bottom = `${bottom}%`;
  element.style.height = `${top - bottom}%`;
  element.classList.toggle("tall", top > 95);
}

export const hasBand = (box) => box.low != null && box.high > box.low;
export const clamp = (value, least, most) => Math.max(least, Math.min(most, value));
export const rounded = (number) => String(Number(number.toPrecision(3)));
export const count = (number, noun) =>
  `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

/** Only all is 100%, and only none is 0%. */
export function percent(share) {
  const isBetween = share > 1e-9 && share < 1 - 1e-9;
  const hundredths = Math.round(100 * share);
  return `${isBetween ? clamp(hundredths, 1, 99) : hundredths}%`;
}

export function hertz(pitch) {
  return pitch >= 1000 ? `${rounded(pitch / 1000)} kHz` : `${rounded(pitch)} Hz`;
}

/** Seconds as minutes and seconds, such as 12:03.5. */
export function minutes(time, decimals = 1) {
  const seconds = Number(time.toFixed(decimals));
  const rest = (seconds % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  return `${Math.floor(seconds / 60)}:${rest}`;
}

/** About so many round numbers from `least` to `most`, and the step between them. */
export function ticks(least, most, about) {
  const rough = (most - least) / about;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].find((factor) => factor * power >= rough) * power;
  const values = [];
  for (let k = Math.ceil(least / step); k * step <= most; k++) values.push(k * step);
  return { values, step };
}

/**
 * Label the axes of a spectrogram of `view`, each with about so many ticks.
 * No label stands within `margin` of the far end, where a card would cut it off.
 */
export function drawAxes(timeAxis, pitchAxis, view, aboutTimes, aboutPitches, margin = 0) {
  const label = (text, side, share) => {
    const element = make("span", {}, text);
    element.style[side] = `${100 * share}%`;
    return element;
  };
  const times = ticks(Math.max(0, view.start), view.end, aboutTimes);
  const decimals = Math.max(0, -Math.floor(Math.log10(times.step)));
  const across = (time) => (time - view.start) / (view.end - view.start);
  const fitting = times.values.filter((time) => across(time) <= 1 - margin);
  timeAxis.replaceChildren(
    ...fitting.map((time) => label(minutes(time, decimals), "left", across(time))),
  );
  const pitches = hasBand(view) ? ticks(view.low, view.high, aboutPitches).values : [];
  const up = (pitch) => (pitch - view.low) / (view.high - view.low);
  const below = pitches.filter((pitch) => up(pitch) <= 1 - margin);
  pitchAxis.replaceChildren(...below.map((pitch) => label(hertz(pitch), "bottom", up(pitch))));
}
