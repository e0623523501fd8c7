// Draws each chart from the JSON beside it, and keeps the time axes together.
"use strict";

const duration = Number(document.body.dataset.duration) || 1;
const wholeRun = [-0.01 * duration, 1.01 * duration];
const wholeRunButton = document.getElementById("whole-run");
const linked = new Map(); // each chart against time, to its layout as it was first drawn
const moving = new Set(); // while we move a chart's axes, its events are not the user's
let shown; // the span of time; undefined for the whole run

const config = {
  responsive: true,
  displaylogo: false,
  scrollZoom: false,
  doubleClick: "reset",
  showTips: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};

// The range of a y axis that holds what its traces show between two times.
function fittedRange(chart, name, [start, end]) {
  const isLog = chart.layout[name].type === "log";
  let low = Infinity, high = -Infinity;
  for (const trace of chart.data) {
    if (trace.yaxis !== name.replace("axis", "") || trace.visible === "legendonly") continue;
    const reach = trace.mode === "markers" ? 0 : 1; // a line enters from the point before
    trace.y.forEach((y, i) => {
      const before = trace.x[i - reach] ?? trace.x[i], after = trace.x[i + reach] ?? trace.x[i];
      if (y === null || after < start || before > end || (isLog && y <= 0)) return;
      low = Math.min(low, isLog ? Math.log10(y) : y);
      high = Math.max(high, isLog ? Math.log10(y) : y);
    });
  }
  const margin = 0.08 * (high - low);
  return high > low ? [low - margin, high + margin] : undefined;
}

// Those on the screen first, and a paint, since the rest can take a second or more.
async function visibleFirst(charts, action) {
  const isVisible = (chart) => {
    const { top, bottom } = chart.getBoundingClientRect();
    return bottom > 0 && top < innerHeight;
  };
  const later = charts.filter((chart) => !isVisible(chart));
  await Promise.all(charts.filter(isVisible).map(action));
  await new Promise((resume) => setTimeout(resume, 30));
  await Promise.all(later.map(action));
}

async function catchUp(chart) {
  const first = linked.get(chart);
  const changes = { "xaxis.range": [...(shown ?? wholeRun)] };
  for (const name of Object.keys(first)) {
    if (!name.startsWith("yaxis") || first[name].fixedrange) continue;
    const range = shown ? fittedRange(chart, name, shown) : first[name].range;
    if (range) changes[`${name}.range`] = [...range];
    else changes[`${name}.autorange`] = true;
  }
  moving.add(chart);
  await Plotly.relayout(chart, changes).finally(() => moving.delete(chart));
}

// `source` keeps the zoom that the user gave it.
function showSpan(span, source) {
  shown = span;
  wholeRunButton.hidden = !span;
  visibleFirst([...linked.keys()].filter((chart) => chart !== source), catchUp);
}

function follow(chart, changes) {
  const keys = Object.keys(changes);
  if (moving.has(chart) || !keys.some((key) => key.startsWith("xaxis."))) return;
  const [start, end] = chart.layout.xaxis.range;
  if (changes["xaxis.autorange"] || (start === wholeRun[0] && end === wholeRun[1])) showSpan();
  else showSpan([start, end], keys.some((key) => key.startsWith("yaxis")) ? chart : undefined);
}

async function draw(chart) {
  const { data, layout } = JSON.parse(chart.nextElementSibling.textContent);
  const isTimed = layout.meta === "time";
  if (isTimed) layout.xaxis.range = [...wholeRun];
  // On a touch screen a drag scrolls the page, until a tool is picked from the chart's bar.
  if (matchMedia("(pointer: coarse)").matches) {
    layout.dragmode = false;
    layout.margin.r = 30; // where that bar always shows
  }
  const first = structuredClone(layout);
  const buttons = layout.scene && { modeBarButtons: [["zoom3d", "tableRotation", "resetCameraDefault3d"]] };
  await Plotly.newPlot(chart, data, layout, { ...config, ...buttons });
  if (isTimed) {
    linked.set(chart, first);
    chart.on("plotly_relayout", (changes) => follow(chart, changes));
  }
}

wholeRunButton.addEventListener("click", () => showSpan());
visibleFirst([...document.querySelectorAll(".chart")], draw).then(() => {
  document.body.classList.add("drawn");
});
