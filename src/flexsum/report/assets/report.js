"use strict";

const packed = JSON.parse(document.getElementById("data").textContent);
const linked = [...document.querySelectorAll(".linked")];
let instants;
const config = {
  responsive: true,
  displaylogo: false,
  displayModeBar: "hover",
  modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
};

function draw([id, figure]) {
  for (const trace of figure.data) {
    for (const key of ["x", "y", "z"]) {
      if (trace[key]?.array !== undefined) trace[key] = packed.arrays[trace[key].array];
    }
  }
  return Plotly.newPlot(id, figure.data, figure.layout, config);
}

// Times are local clock readings. Treating them as UTC keeps the viewer's own zone out of it.
const toNumber = (time) => Date.parse(time.replace(" ", "T").replace(/^(.{10})$/, "$1T00:00").replace(/^(.{13})$/, "$1:00") + "Z");
const toTime = (number) => new Date(number).toISOString().slice(0, -1);
const rangeOf = (figure) => figure.layout.xaxis.range;

function showRange(range) {
  for (const figure of linked) {
    if (String(rangeOf(figure)) !== String(range)) Plotly.relayout(figure, { "xaxis.range": [...range] });
  }
}

// One spike in a year of prices would flatten every other week, so the lower axis fits the view.
function fitLowerAxis(figure) {
  const [start, end] = rangeOf(figure).map(toNumber);
  let [low, high] = [Infinity, -Infinity];
  for (const { x, y } of figure.data.filter((trace) => trace.yaxis === "y2")) {
    instants ??= x.map(toNumber);
    y.forEach((value, i) => {
      if (value === null || instants[i + 1] <= start || instants[i] > end) return;
      [low, high] = [Math.min(low, value), Math.max(high, value)];
    });
  }
  const range = [low - 0.08 * (high - low), high + 0.08 * (high - low)];
  if (high > low && String(figure.layout.yaxis2.range) !== String(range)) {
    Plotly.relayout(figure, { "yaxis2.range": range });
  }
}

function connect() {
  const times = linked[0].data[0].x;
  const views = { week: [...rangeOf(linked[0])], all: [times[0], times.at(-1)] };
  for (const figure of linked) {
    fitLowerAxis(figure);
    figure.on("plotly_relayout", (change) => {
      if (!Object.keys(change).some((key) => key.startsWith("xaxis"))) return;
      showRange(rangeOf(figure));
      fitLowerAxis(figure);
    });
  }
  for (const button of document.querySelectorAll("nav button")) {
    button.onclick = () => {
      if (button.dataset.view) return showRange(views[button.dataset.view]);
      const [start, end] = rangeOf(linked[0]).map(toNumber);
      const [first, last] = views.all.map(toNumber);
      const shift = Math.min(Math.max(button.dataset.move * (end - start), first - start), last - end);
      showRange([start + shift, end + shift].map(toTime));
    };
  }
  for (const select of document.querySelectorAll("select[data-figure]")) {
    const figure = document.getElementById(select.dataset.figure);
    select.onchange = () => Plotly.restyle(figure, { visible: figure.data.map((trace) => trace.meta === select.selectedIndex) });
  }
}

Promise.all(Object.entries(packed.figures).map(draw)).then(() => {
  if (linked.length) connect();
  document.body.dataset.state = "drawn";
});
