// Colour scales and their legends.

const withMinus = (number) => String(number).replace("-", "−");

/** Red, green and blue. The outer bands take what lies beyond the scale. */
function colourOf({ low, high, bands }, value) {
  const band = Math.floor(((value - low) / (high - low)) * bands.length);
  return bands[Math.min(Math.max(band, 0), bands.length - 1)];
}

/** A new element. Text only ever enters the page as text, so a name cannot become markup. */
function element(tag, text = "") {
  return Object.assign(document.createElement(tag), { textContent: text });
}

/** Pointed ends show that some values lie beyond the scale. */
function showLegend(legend, scale, title, saturates) {
  const { low, high, bands, ticks } = scale;
  const edge = (band) => `${(100 * band) / bands.length}%`;
  const stops = bands.map((rgb, band) => `rgb(${rgb}) ${edge(band)} ${edge(band + 1)}`);
  const bar = element("div");
  bar.style.background = `linear-gradient(to right, ${stops})`;
  bar.style.setProperty("--low", saturates && low !== 0 ? `rgb(${bands[0]})` : "none");
  bar.style.setProperty("--high", saturates ? `rgb(${bands.at(-1)})` : "none");
  for (const tick of ticks) {
    const label = bar.appendChild(element("span", withMinus(tick)));
    label.style.left = `${(100 * (tick - low)) / (high - low)}%`;
  }
  legend.replaceChildren(element("p", title), bar);
}
