// What the chart and the spectrogram share.

const $ = (id) => document.getElementById(id);
const INK = "#1d2530";
const FONT = { family: "Helvetica, Arial, sans-serif", size: 12, color: INK };
const PLOT_CONFIG = { displayModeBar: false, showTips: false, doubleClick: false, showAxisRangeEntryBoxes: false };

/** An element whose text stays text. */
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Plotly reads tags in every label, unless they are escaped. */
function plain(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

function axis(text, range, more = {}) {
  const lines = { showline: true, mirror: true, linecolor: "#8a929b", gridcolor: "#eceef1" };
  return { title: { text, standoff: 6 }, range, type: "linear", ticks: "outside", zeroline: false, ...lines, ...more };
}

async function saveSvg(name, figure) {
  const { width, height } = figure.layout;
  const svg = await Plotly.toImage(figure, { format: "svg", width, height, imageDataOnly: true });
  download(`${name}.svg`, svg, "image/svg+xml");
}
