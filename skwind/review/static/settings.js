// What should survive a reload. It is kept in the address, so each tab has its own.

const kept = new URLSearchParams(location.hash.slice(1));

export const recall = (name) => kept.get(name);

export function remember(settings) {
  for (const [name, value] of Object.entries(settings)) {
    if (value) kept.set(name, value);
    else kept.delete(name);
  }
  history.replaceState(null, "", `#${kept}`);
}

/** Give a control the value that it had, and keep each new one. */
export function keep(control) {
  control.value = recall(control.id) ?? control.value;
  control.addEventListener("change", () => remember({ [control.id]: control.value }));
}
