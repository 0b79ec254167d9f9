"use strict";
const { arrays, figures } = JSON.parse(document.getElementById("plots").textContent);
const plots = [...document.querySelectorAll(".plot")];
const figureOf = plot => figures[plot.dataset.figure];

const unpacked = arrays.map(([kind, text]) => {
  const letters = atob(text), bytes = new Uint8Array(letters.length);
  for (let at = 0; at < letters.length; at++) bytes[at] = letters.charCodeAt(at);
  return new (kind === "f8" ? Float64Array : Float32Array)(bytes.buffer);
});

// Plotly would show a number in the reader's time zone. It leaves text as it is.
const utc = milliseconds => new Date(milliseconds).toISOString().slice(0, 23).replace("T", " ");
const dates = [];
const datesOf = number => (dates[number] ??= Array.from(unpacked[number], utc));

function traceOf({ boxes, ...trace }, isTimed) {
  if (!boxes) return { ...trace, x: isTimed ? datesOf(trace.x) : unpacked[trace.x], y: unpacked[trace.y] };
  const [number, low, high] = boxes, ends = datesOf(number), x = [], y = [];
  for (let at = 0; at < ends.length; at += 2) {
    x.push(ends[at], ends[at], ends[at + 1], ends[at + 1], ends[at], null);
    y.push(low, high, high, low, low, null);
  }
  return { ...trace, x, y };
}

// Plots of one span share its range. Those out of sight catch up after the rest.
const ranges = new Map();
const rangeOf = plot => ranges.get(String(figureOf(plot).span)) ?? figureOf(plot).span.map(utc);
const pause = () => new Promise(resolve => setTimeout(resolve));
const isInSight = plot => plot.getBoundingClientRect().bottom > 0 && plot.getBoundingClientRect().top < innerHeight;

function catchUp(plot) {
  if (plot.layout && figureOf(plot).span && String(plot.layout.xaxis.range) !== String(rangeOf(plot))) {
    Plotly.update(plot, {}, { "xaxis.range": [...rangeOf(plot)] });
  }
}

async function follow() {
  document.dispatchEvent(new Event("zoomed"));
  plots.filter(isInSight).forEach(catchUp);
  for (const plot of plots) {
    await pause();
    catchUp(plot);
  }
}

function zoomed(plot, change) {
  const span = String(figureOf(plot).span);
  if (change["xaxis.autorange"]) ranges.delete(span);
  else if (Object.keys(change).some(key => key.startsWith("xaxis.range"))) ranges.set(span, [...plot.layout.xaxis.range]);
  follow();
}

function showAll() {
  ranges.clear();
  for (const plot of plots.filter(plot => plot.layout)) {
    const zoomedAxes = Object.keys(plot.layout).filter(key => /^yaxis\d/.test(key) && plot.layout[key].autorange === false);
    const free = zoomedAxes.filter(key => !plot.layout[key].fixedrange);
    if (free.length) Plotly.update(plot, {}, Object.fromEntries(free.map(key => [`${key}.autorange`, true])));
  }
  follow();
}

async function draw(plot) {
  const { data, layout, span } = figureOf(plot);
  if (span) layout.xaxis.range = [...rangeOf(plot)];
  const options = {
    displaylogo: false,
    showTips: false,
    doubleClick: span ? "autosize" : "reset",
    modeBarButtons: [["toImage", "zoom2d", "pan2d", span ? "autoScale2d" : "resetScale2d"]],
  };
  await Plotly.newPlot(plot, data.map(trace => traceOf(trace, span)), layout, options);
  if (span) plot.on("plotly_relayout", change => zoomed(plot, change));
  plot.dispatchEvent(new Event("drawn", { bubbles: true }));
}

// One at a time, so that the verdict can be read at once.
async function drawAll() {
  fitPaper();
  for (const plot of plots) {
    await pause();
    await draw(plot);
  }
  document.body.classList.add("drawn");
}

// On paper the page keeps the width that its plots were drawn for, and shrinks to fit.
function fitPaper() {
  const main = document.querySelector("main");
  main.style.setProperty("--width", `${main.clientWidth}px`);
  main.style.setProperty("--paper-zoom", Math.min(700 / main.clientWidth, 1));
}

addEventListener("resize", () => {
  if (matchMedia("print").matches) return;
  fitPaper();
  for (const plot of plots) if (plot.layout) Plotly.Plots.resize(plot);
});
addEventListener("beforeprint", () => document.querySelectorAll("details:not(.screen)").forEach(own => (own.open = true)));
document.getElementById("whole")?.addEventListener("click", showAll);
for (const button of document.querySelectorAll(".copy")) {
  button.addEventListener("click", () => {
    getSelection().selectAllChildren(button.previousElementSibling);
    navigator.clipboard?.writeText(button.previousElementSibling.textContent).then(() => (button.textContent = "Copied"), () => {});
  });
}
