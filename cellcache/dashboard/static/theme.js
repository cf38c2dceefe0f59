// Light and dark. The page follows the system until the reader chooses.

const root = document.documentElement;
const systemIsDark = matchMedia("(prefers-color-scheme: dark)");
const colours = new Map();

/** Return a colour of base.css in a form that a canvas takes. */
export function colour(name) {
  if (!colours.has(name)) {
    const probe = root.appendChild(document.createElement("span"));
    probe.style.color = `var(--${name})`;
    colours.set(name, getComputedStyle(probe).color);
    probe.remove();
  }
  return colours.get(name);
}

export const font = () => `12px ${getComputedStyle(document.body).fontFamily}`;

export function startTheme(button, redraw) {
  const changed = () => {
    colours.clear();
    redraw();
  };
  systemIsDark.addEventListener("change", changed);
  button.addEventListener("click", () => {
    const isDark = root.dataset.theme ? root.dataset.theme === "dark" : systemIsDark.matches;
    root.dataset.theme = isDark ? "light" : "dark";
    storage()?.setItem("theme", root.dataset.theme);
    changed();
  });
  root.dataset.theme = storage()?.getItem("theme") ?? "";
}

function storage() {
  try {
    return localStorage;
  } catch {
    return null; // the browser blocks site data
  }
}
