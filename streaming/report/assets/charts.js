// The two charts, drawn by Plotly.

const INK = "#1d2733", GREEN = "#2f8f5b", RED = "#b3261e", GRID = "#e9edf1";
const NODE_COLOURS = ["#1f5fa8", "#c7631b", "#7a4fa3", "#2f8f5b"];
const SHADES = [[-1, "fewer events", "rgba(31,95,168,0.2)"], [1, "more events", "rgba(199,60,40,0.2)"],
  [0, "timing", "rgba(215,160,40,0.3)"]];
const MOST_POINTS = 700, FEWEST_POINTS = 80, EVENTS_A_POINT = 30;
const ROUND_SECONDS = [60, 300, 900, 1800, 3600, 10800, 21600, 86400, 604800];
const CONFIG = { responsive: true, displayModeBar: false, showTips: false, doubleClick: false };

// Plotly reads some HTML in its labels.
function asLabel(name) {
  return name.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

function baseLayout(xaxis, yaxis) {
  return {
    margin: { l: 64, r: 12, t: 28, b: 44 },
    font: { family: "system-ui, sans-serif", size: 12, color: INK },
    legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom", traceorder: "normal" },
    showlegend: true,
    xaxis: { gridcolor: GRID, automargin: true, zeroline: false, ...xaxis },
    yaxis: { gridcolor: GRID, fixedrange: true, ...yaxis },
  };
}

function sum(values, first, stop) {
  let total = 0;
  for (let k = Math.max(first, 0); k < Math.min(stop, values.length); k++) total += values[k] ?? 0;
  return total;
}

// How many bins make one point: few enough points to draw, and enough events in each to read.
function groupSize(curve, first, stop, clock) {
  const count = stop - first;
  const events = Math.max(sum(curve.observed, first, stop), sum(curve.expected, first, stop));
  const least = count / Math.min(Math.max(events / EVENTS_A_POINT, FEWEST_POINTS), MOST_POINTS);
  const round = ROUND_SECONDS.find((s) => s % curve.width === 0 && s / curve.width >= least);
  return clock.inSeconds && round ? round / curve.width : Math.max(Math.ceil(least), 1);
}

// The rates within `span`, in groups that start at round local times.
function regroup(curve, span, clock) {
  const place = (time) => Math.min(Math.max((time - curve.start) / curve.width, 0), curve.observed.length);
  const first = Math.floor(place(span[0])), stop = Math.ceil(place(span[1]));
  const size = groupSize(curve, first, stop, clock), points = [];
  const groupOf = (k) => {
    const own = curve.start + (k + 0.5) * curve.width + clock.shift;
    return Math.floor((own + (clock.isCalendar ? clock.offset(own) : 0)) / (size * curve.width));
  };
  const last = Math.min(stop + 2 * size, curve.observed.length);
  for (let low = Math.max(first - 2 * size, 0), high = low; low < last; low = high) {
    while (high < last && groupOf(high) <= groupOf(low)) high++;
    const rate = (values) => {
      let watched = 0;
      for (let n = low; n < high; n++) watched += values[n] === null ? 0 : curve.watched[n];
      const enough = watched > 0 && watched >= 0.5 * sum(curve.watched, low, high);
      return enough ? sum(values, low, high) / watched / curve.width : null;
    };
    if (high - low < size / 10) continue;  // a sliver at either end would pass for a plunge
    points.push({ start: curve.start + low * curve.width, end: curve.start + high * curve.width,
      observed: rate(curve.observed), expected: rate(curve.expected) });
  }
  return { points, width: size * curve.width };
}

function shading(incidents, span, clock) {
  const thinnest = (span[1] - span[0]) / 800;
  return SHADES.flatMap(([direction, label, fillcolor]) => {
    const merged = [];
    for (const one of incidents.filter((i) => i.direction === direction).sort((a, b) => a.start - b.start)) {
      const end = Math.max(one.end ?? span[1], one.start + thinnest), last = merged.at(-1);
      if (end < span[0] || one.start > span[1]) continue;
      if (last && one.start <= last[1]) last[1] = Math.max(last[1], end);
      else merged.push([one.start, end]);
    }
    const x = merged.flatMap(([a, b]) => [a, a, b, b].map((time) => clock.toAxis(time)));
    const y = merged.flatMap(() => [0, 1, 1, 0]);
    const name = incidents[0]?.number === null ? "from a change to its alarm" : label;
    const trace = { x, y, name, fillcolor, fill: "tozeroy", mode: "none", yaxis: "y2", hoverinfo: "skip" };
    return merged.length ? [trace] : [];
  });
}

// With many keys, shading would cover everything. So the incidents in each point are counted.
function incidentCounts(incidents, points) {
  const starts = Float64Array.from(incidents, (i) => i.start).sort();
  const ends = Float64Array.from(incidents, (i) => i.end ?? Infinity).sort();
  let begun = 0, ended = 0;
  return points.map(({ start, end }) => {
    while (begun < starts.length && starts[begun] < end) begun++;
    while (ended < ends.length && ends[ended] < start) ended++;
    return begun - ended;
  });
}

// Returns the length of time that one point stands for.
function drawRate(element, curve, incidents, counted, zoom, clock) {
  const n = curve.observed.length, span = zoom ?? [curve.start, curve.start + n * curve.width];
  const { points, width } = regroup(curve, span, clock);
  const [unit, size] = clock.per(sum(curve.observed, 0, n) / sum(curve.watched, 0, n) / curve.width);
  const x = [...points.map((p) => p.start), ...points.slice(-1).map((p) => p.end)].map((t) => clock.toAxis(t));
  const steps = (values) => [...values, ...values.slice(-1)];
  const line = (name, color) => ({
    x, y: steps(points.map((p) => p[name] === null ? null : p[name] * size)), name, mode: "lines",
    line: { color, width: 1.3, shape: "hv" }, hovertemplate: "%{y:,.3~r}",
  });
  const traces = [line("expected", GREEN), line("observed", INK)];
  const layout = baseLayout(
    { type: clock.isCalendar ? "date" : "linear", title: { text: clock.title, standoff: 6 }, range: span.map((t) => clock.toAxis(t)) },
    { title: { text: `events ${unit}` }, rangemode: "tozero" });
  layout.hovermode = "x unified";
  if (counted) {
    const y = steps(incidentCounts(incidents, points));
    traces.push({ x, y, name: "incidents", yaxis: "y2", mode: "lines", fill: "tozeroy",
      line: { color: RED, width: 1, shape: "hv" } });
    layout.yaxis.domain = [0.24, 1];
    layout.xaxis.anchor = "y2";
    const most = Math.max(1, ...y);
    layout.yaxis2 = { domain: [0, 0.16], fixedrange: true, range: [0, most], tickvals: [0, most], gridcolor: GRID };
  } else {
    traces.push(...shading(incidents, span, clock));
    layout.yaxis2 = { overlaying: "y", visible: false, fixedrange: true, range: [0, 1] };
  }
  Plotly.react(element, traces, layout, CONFIG);
  return width;
}

function drawIntensity(element, picture, clock) {
  const gap = -picture.grid[0] / picture.nodes.reduce((count, node) => count + node.events.length, 0);
  const [unit, size] = clock.per(1 / gap), several = picture.n_nodes > 1;
  const [span, step] = clock.unitOf(-picture.grid[0] / 3), scaled = (x) => x.map((time) => time / step);
  const traces = picture.nodes.flatMap((node, k) => {
    const color = NODE_COLOURS[k], common = { legendgroup: String(k) };
    const of = several ? ` of ${asLabel(node.name)}` : "";
    const marks = (x, name, y, yaxis, marker) => ({ ...common, x: scaled(x), y: x.map(() => y), yaxis, name: name + of,
      mode: "markers", marker, showlegend: !several, hoverinfo: "x+name", hoverlabel: { namelength: 60 } });
    return [
      { ...common, x: scaled(picture.grid), y: node.underlying.map((value) => value * size), mode: "lines",
        name: several ? asLabel(node.name.slice(0, 30)) : "underlying intensity", line: { color, width: 1.4 } },
      marks(node.events, "event", -k, "y2", { color: several ? color : INK, symbol: "line-ns-open", size: 9 }),
      marks(node.restarts, "restart time", 0, "y", { color: several ? color : RED, symbol: "circle-open", size: 7 }),
    ];
  });
  const since = `time${span && ` (${span})`} from the last event, at ${clock.text(picture.end)}`;
  const strip = 0.04 + 0.035 * picture.nodes.length;
  const layout = baseLayout({ title: { text: since }, anchor: "y2" },
    { title: { text: `events ${unit}` }, rangemode: "tozero", zerolinecolor: INK, domain: [strip + 0.02, 1] });
  layout.yaxis2 = { domain: [0, strip], visible: false, fixedrange: true, range: [0.4 - picture.nodes.length, 0.6] };
  layout.uirevision = picture.end;
  Plotly.react(element, traces, layout, { ...CONFIG, doubleClick: "autosize" });
}
