// Figures for people to read. A figure that is not known is a dash.

export const UNKNOWN = "–";

const known =
  (format) =>
  (value, ...rest) =>
    value == null ? UNKNOWN : format(value, ...rest);
export const short = (value) => String(Number(value.toPrecision(3)));

export const count = known((value) => value.toLocaleString("en"));

export const percent = known((share, digits = 1) => `${(100 * share).toFixed(digits)}%`);

export const size = known((bytes) => {
  const units = ["B", "kB", "MB", "GB", "TB", "PB"];
  while (bytes >= 999.5 && units.length > 1) {
    bytes /= 1000;
    units.shift();
  }
  return `${short(bytes)} ${units[0]}`;
});

export const duration = known((seconds) => {
  if (seconds > 0 && seconds < 0.9995) return `${short(1000 * seconds)} ms`;
  if (seconds < 120) return `${short(seconds)} s`;
  if (seconds < 2 * 3600) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 2 * 86400) return `${Math.floor(seconds / 3600)} h`;
  return `${Math.floor(seconds / 86400)} days`;
});

export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

export const CAUSES = {
  not_cached: "not cached",
  incomplete: "incomplete",
  bandwidth: "no bandwidth",
  out_of_range: "out of range",
  offline: "offline",
};
