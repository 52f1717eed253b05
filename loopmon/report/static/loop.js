// A loop page's plots. report/charts.py makes the data.
"use strict";

(() => {
  const { data, colour, SYMBOLS, unpack, dateText, axis, draw } = Plots;
  const byId = (id) => document.getElementById(id);
  const trend = data.trend;

  const PV = Plots.titled("PV", data.units.pv);
  const OUTPUT = data.units.op === "%" ? "Output (%)" : "Output";

  const at = (seconds) =>
    trend.dated ? dateText(1000 * (trend.origin + seconds)) : trend.origin + seconds;
  const timeAxis = (more) => trend.dated
    ? axis(`Time (${trend.zone})`, { type: "date", ...more })
    : axis("Time (s)", more);

  function signal(packed, name, shade, line = {}, yaxis = "y") {
    if (!packed) return [];
    return [{
      name, yaxis, mode: "lines", line: { color: colour(shade), width: 1.1, ...line },
      x: Array.from(unpack(packed.index, Uint32Array), (index) => at(index * trend.dt)),
      y: Array.from(unpack(packed.value, Float32Array)),
      hovertemplate: `${name} %{y:.5~r}<extra></extra>`,
    }];
  }

  function strip(spans, name, shade, level) {
    if (!spans.length) return [];
    const corners = spans.flatMap(([start, end]) => [
      [start, level], [end, level], [end, level + 0.8], [start, level + 0.8], [start, level], [],
    ]);
    return [{
      name, yaxis: "y3", mode: "lines", fill: "toself", fillcolor: colour(shade), hoverinfo: "skip",
      line: { width: 0.7, color: "#fff" }, legendrank: 2000,
      x: corners.map(([time]) => (time === undefined ? null : at(time))),
      y: corners.map(([, height]) => height ?? null),
    }];
  }

  function strips() {
    const held = trend.modeIsKnown ? "manual" : "output held";
    const modes = [[trend.closed, "closed loop", "closed"], [trend.open, held, "manual"]];
    const rows = [
      ["Fault", [[trend.faults, "fault or bad data", "fault-tint"]]],
      ["Episodes", [[trend.episodes, "episode", "episode"]]],
      [trend.modeIsKnown ? "Mode" : "Mode (inferred)", modes],
    ].filter(([, parts]) => parts.some(([spans]) => spans.length));
    return {
      labels: rows.map(([label]) => label),
      traces: rows.flatMap(([, parts], level) => parts.flatMap((part) => strip(...part, level))),
    };
  }

  async function drawTrend() {
    const { pv, sp, op, dv } = trend.signals;
    const { labels, traces } = strips();
    const floor = 0.05 * labels.length;
    const pvFloor = dv ? 0.56 : 0.44;
    const layout = {
      hovermode: "x", hoversubplots: "axis",
      xaxis: timeAxis({ anchor: "y3", range: [at(0), at(trend.count * trend.dt)] }),
      yaxis: axis(PV, { domain: [pvFloor, 1] }),
      yaxis2: axis(OUTPUT, { domain: [dv ? 0.32 : floor + 0.03, pvFloor - 0.04] }),
      yaxis3: axis("", {
        domain: [0, floor], range: [-0.2, labels.length], fixedrange: true, showgrid: false,
        tickvals: labels.map((_, level) => level + 0.4), ticktext: labels, showline: false,
        ticklabelstandoff: 4,
      }),
      shapes: trend.episodes.slice(0, 60).map(([start]) => ({
        type: "line", x0: at(start), x1: at(start), yref: "paper", y0: floor, y1: 1, layer: "below",
        line: { color: colour("episode"), width: 1 },
      })),
    };
    if (dv) layout.yaxis4 = axis("Disturbance", { domain: [floor + 0.03, 0.28] });
    const plot = await draw(byId("trend"), [
      ...signal(pv, "PV", "pv"), ...signal(sp, "SP", "ink", { width: 1.3 }),
      ...signal(op, "Output", "op", {}, "y2"), ...signal(dv, "Disturbance", "muted", {}, "y4"),
      ...traces,
    ], layout);
    fitHeightOnZoom(plot);
  }

  // Zooming in time alone should also fill the height with what is left in view.
  function fitHeightOnZoom(plot) {
    plot.on("plotly_relayout", (change) => {
      const keys = Object.keys(change);
      const isTimeOnly = keys.length && keys.every((key) => key.startsWith("xaxis.range"));
      if (isTimeOnly) Plotly.relayout(plot, heightsInView(plot));
    });
  }

  function heightsInView(plot) {
    const comparable = (time) => (trend.dated ? String(time).replace(" ", "T") : time);
    const [start, end] = plot.layout.xaxis.range.map(comparable);
    const heights = {};
    for (const name of ["y", "y2", "y4"]) {
      const values = plot.data.filter((trace) => trace.yaxis === name).flatMap(({ x, y }) =>
        y.filter((value, k) => !Number.isNaN(value) && x[k] >= start && x[k] <= end));
      const [low, high] = [Math.min(...values), Math.max(...values)];
      const margin = 0.06 * (high - low);
      if (margin > 0) heights[`yaxis${name.slice(1)}.range`] = [low - margin, high + margin];
    }
    return heights;
  }

  // The model is drawn only over the stretch that it was judged on, and the view ends with it.
  function lastModelled(start, end) {
    const { index, value } = trend.signals.modelled;
    const values = unpack(value, Float32Array);
    const times = Array.from(unpack(index, Uint32Array), (place) => place * trend.dt)
      .filter((time, k) => time <= end && !Number.isNaN(values[k]));
    return times.at(-1) > start + (end - start) / 4 ? times.at(-1) : end;
  }

  async function drawFit() {
    const { pv, sp, modelled } = trend.signals;
    const plot = await draw(byId("fit"), [
      ...signal(pv, "PV", "pv-tint"), ...signal(sp, "SP", "ink", { width: 0.8, dash: "dot" }),
      ...signal(modelled, "Model", "model", { width: 1.8 }),
    ], { hovermode: "x", xaxis: timeAxis(), yaxis: axis(PV) });
    fitHeightOnZoom(plot);
    const choice = byId("episode");
    const show = () => {
      const [start, end] = choice.value.split(" ").map(Number);
      const isWhole = choice.selectedIndex === choice.length - 1;
      const last = isWhole ? end : lastModelled(start, end);
      Plotly.relayout(plot, { "xaxis.range": [at(start), at(last)] });
    };
    choice.addEventListener("input", show);
    show();
  }

  // Noise would scribble over the shape. A local parabola neither clips peaks nor invents flats.
  function smoothed(values) {
    if (values.length < 300) return values;
    const weights = [-2, 3, 6, 7, 6, 3, -2];
    return values.slice(weights.length - 1).map((_, first) =>
      weights.reduce((sum, weight, k) => sum + weight * values[first + k], 0) / 21);
  }

  function drawCycles() {
    const { pv, op, sp } = trend.cycles;
    const [pvTrace, opTrace] = [signal(pv, "PV", "pv"), signal(op, "Output", "op", {}, "y2")];
    draw(byId("cycles"), [...pvTrace, ...signal(sp, "SP", "ink"), ...opTrace], {
      hovermode: "x", hoversubplots: "axis", xaxis: timeAxis({ anchor: "y2" }),
      yaxis: axis(PV, { domain: [0.53, 1] }), yaxis2: axis(OUTPUT, { domain: [0, 0.47] }),
    });
    const [x, y] = [opTrace[0].y, pvTrace[0].y];
    draw(byId("phase"), [{
      x, y, mode: "markers", marker: { size: 3, color: colour("pv-tint") },
      hovertemplate: "Output %{x:.4~r}, PV %{y:.5~r}<extra></extra>",
    }, {
      x: smoothed(x), y: smoothed(y), mode: "lines", hoverinfo: "skip",
      line: { color: colour("pv"), width: 1 },
    }], { showlegend: false, xaxis: axis(OUTPUT), yaxis: axis(PV) });
  }

  function drawPlane() {
    const { bands, now, after, best, verdict } = data.plane;
    const point = (name, [x, y, crosses = true], shade, symbol, textposition) => ({
      name, x: [x], y: [y], mode: "markers+text", text: [name], textposition, showlegend: false,
      textfont: { color: colour(shade) }, cliponaxis: false,
      marker: { color: colour(shade), size: 11, symbol: symbol + (crosses ? "" : "-open") },
      hovertemplate: `${name}: J/θ %{x:.3r}, t<sub>r</sub>/θ %{y:.3r}<extra></extra>`,
    });
    const traces = [
      ...Plots.bandTraces(bands), point("its best", best, "ink", "star", "middle left"),
      point("now", now, verdict, SYMBOLS[verdict], "bottom right"),
      ...(after ? [point("after retune", after, "pv", "circle", "top center")] : []),
    ];
    const guide = { layer: "below", line: { width: 1, dash: "dot", color: colour("muted") } };
    const corner = (text, yanchor) => ({
      text, yanchor, xref: "paper", x: 1, y: Math.log10(best[1]), showarrow: false,
    });
    const annotations = [corner("slower than its best", "bottom"), corner("faster", "top")];
    if (after) {
      const [x, y, ax, ay] = [after[0], after[1], now[0], now[1]].map(Math.log10);
      annotations.push({
        x, y, ax, ay, axref: "x", ayref: "y", text: "", standoff: 8, startstandoff: 8,
        arrowcolor: colour("muted"), arrowwidth: 1.2, arrowhead: 2,
      });
    }
    draw(byId("plane"), traces, {
      ...Plots.planeAxes(traces), annotations,
      shapes: [
        { type: "line", xref: "paper", x0: 0, x1: 1, y0: best[1], y1: best[1], ...guide },
        {
          type: "rect", x0: best[0], x1: best[0] * bands.width, yref: "paper", y0: 0, y1: 1,
          fillcolor: colour("ok-tint"), line: { width: 0 }, layer: "below",
        },
      ],
    });
  }

  function drawHistory() {
    const { time, verdict, retuned } = data.history;
    const x = time.map(dateText);
    const marker = { size: 8, color: verdict.map(colour), symbol: verdict.map((v) => SYMBOLS[v]) };
    const panels = [["J/J*", "ratio"], ["Ms", "ms"], ["Process gain", "gain"]]
      .filter(([, key]) => data.history[key].some((value) => value !== null));
    if (!panels.length) byId("history").classList.add("strip");
    const y = x.map(() => 0);
    const traces = [{ x, y, text: verdict, mode: "markers", marker, hoverinfo: "text" }];
    const layout = {
      showlegend: false, hovermode: "x", hoversubplots: "axis",
      xaxis: axis("", {
        type: "date", anchor: panels.length ? `y${panels.length + 1}` : "y", tickformat: "%d %b",
        tickvals: x.filter((_, night) => (x.length - 1 - night) % Math.ceil(x.length / 10) === 0),
      }),
      yaxis: axis("", {
        domain: [panels.length ? 0.92 : 0, 1], tickvals: [0], ticktext: ["Verdict"],
        fixedrange: true,
      }),
      shapes: retuned.map((night) => ({
        type: "line", yref: "paper", y0: 0, y1: 1, layer: "below",
        x0: dateText((time[night - 1] + time[night]) / 2),
        x1: dateText((time[night - 1] + time[night]) / 2),
        line: { width: 1, dash: "dot", color: colour("ink") },
      })),
    };
    panels.forEach(([title, key], place) => {
      const top = 0.9 * (1 - place / panels.length);
      const domain = [Math.max(top - 0.9 / panels.length, 0), top - 0.05];
      layout[`yaxis${place + 2}`] = axis(title, { domain, rangemode: "tozero" });
      traces.push({
        x, y: data.history[key], yaxis: `y${place + 2}`, mode: "lines+markers", cliponaxis: false,
        line: { color: colour("pv"), width: 1.2 }, marker: { size: 5 },
        hovertemplate: `${title} %{y:.3r}<extra></extra>`,
      });
    });
    draw(byId("history"), traces, layout);
  }

  // From the top down, and with a pause after each, so that the trend shows before the rest.
  addEventListener("load", async () => {
    const response = (upset) => () => Plots.drawResponse(byId(upset), data.responses, upset);
    const plots = {
      trend: drawTrend, cycles: drawCycles, setpoint: response("setpoint"), load: response("load"),
      plane: drawPlane, fit: drawFit, history: drawHistory,
    };
    for (const [id, drawPlot] of Object.entries(plots)) {
      if (!byId(id)) continue;
      drawPlot();
      await new Promise((resume) => { setTimeout(resume); });
    }
  });
})();
