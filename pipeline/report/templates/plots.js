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

const fromUtc = text => Date.parse(`${text}${"0000-01-01 00:00:00".slice(text.length)}Z`.replace(" ", "T"));

// Boxes that are under a pixel apart in this range are drawn as one, so that thousands cost no more than hundreds.
function outlines([number, low, high], range) {
  const [start, stop] = range.map(fromUtc), width = stop - start, ends = unpacked[number], spans = [];
  for (let at = 0; at < ends.length; at += 2) {
    const isNear = ends[at + 1] > start - width && ends[at] < stop + width, last = spans.at(-1);
    if (last && ends[at] - last[1] < (isNear ? width / 1500 : Infinity) && last[2] === isNear) last[1] = ends[at + 1];
    else spans.push([ends[at], ends[at + 1], isNear]);
  }
  const x = spans.flatMap(([first, last]) => [utc(first), utc(first), utc(last), utc(last), utc(first), null]);
  return { x, y: spans.flatMap(() => [low, high, high, low, low, null]) };
}

function traceOf({ boxes, ...trace }, range) {
  if (boxes) return { ...trace, ...outlines(boxes, range) };
  if (Array.isArray(trace.x)) return trace;
  return { ...trace, x: range ? datesOf(trace.x) : unpacked[trace.x], y: unpacked[trace.y] };
}

// Plots of one span share its range. Those out of sight catch up after the rest.
const ranges = new Map();
const rangeOf = plot => ranges.get(String(figureOf(plot).span)) ?? figureOf(plot).span.map(utc);
const pause = () => new Promise(resolve => setTimeout(resolve));
const isInSight = plot => plot.getBoundingClientRect().bottom > 0 && plot.getBoundingClientRect().top < innerHeight;

function catchUp(plot) {
  const { data, span } = figureOf(plot);
  if (!plot.layout || !span) return;
  const range = rangeOf(plot);
  if (plot.drawnFor === String(range) && String(plot.layout.xaxis.range) === String(range)) return;
  plot.drawnFor = String(range);
  const boxed = [...data.keys()].filter(at => data[at].boxes), shapes = boxed.map(at => outlines(data[at].boxes, range));
  const points = boxed.length ? { x: shapes.map(own => own.x), y: shapes.map(own => own.y) } : {};
  Plotly.update(plot, points, { "xaxis.range": [...range] }, boxed.length ? boxed : undefined);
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
  const range = span && rangeOf(plot);
  if (span) [layout.xaxis.range, plot.drawnFor] = [[...range], String(range)];
  const options = {
    displaylogo: false,
    showTips: false,
    doubleClick: span ? "autosize" : "reset",
    modeBarButtons: [["toImage", "zoom2d", "pan2d", span ? "autoScale2d" : "resetScale2d"]],
  };
  await Plotly.newPlot(plot, data.map(trace => traceOf(trace, range)), layout, options);
  if (span) plot.on("plotly_relayout", change => zoomed(plot, change));
  plot.dispatchEvent(new Event("drawn", { bubbles: true }));
}

// One at a time, so that the verdict can be read at once; and first those that the reader has scrolled to.
async function drawAll() {
  fitPaper();
  for (const left = [...plots]; left.length; ) {
    await pause();
    await draw(...left.splice(Math.max(left.findIndex(isInSight), 0), 1));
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
