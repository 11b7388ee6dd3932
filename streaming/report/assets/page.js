// The page's state and tables. Text from the data reaches the page only through `make` and `say`.

const POLL_SECONDS = 3, STALE_SECONDS = 60, FIRST_ROWS = 12, MORE_ROWS = 100;
const $ = (id) => document.getElementById(id);
const saved = JSON.parse($("data").textContent);
const view = { key: null, zoom: null, nIncidents: FIRST_ROWS, nKeys: FIRST_ROWS };
let data, clock, keys, latestRequest = 0, timer, isDragging = false;

function make(tag, className, ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children);
  return element;
}

function say(id, text) {
  $(id).textContent = text;
}

function fillTable(id, columns, items, onChoice) {
  const rows = items.map((item) => {
    const row = make("tr", "", ...columns.map(([, style, cell]) => make("td", style, ...[cell(item)].flat())));
    row.tabIndex = 0;
    row.onclick = () => onChoice(item);
    row.onkeydown = (event) => event.key === "Enter" && onChoice(item);
    row.classList.toggle("chosen", id === "keys" && item.id === view.key);
    return row;
  });
  const head = make("tr", "", ...columns.map(([title, style]) => make("th", style, title)));
  $(id).replaceChildren(...(rows.length ? [make("thead", "", head), make("tbody", "", ...rows)] : []));
}

function asName(name) {
  return Object.assign(make("bdi", "", name), { title: name });
}

function total(counts) {
  return Object.values(counts).reduce((a, b) => a + b, 0);
}

function isFeed() {
  return data.monitor === "FeedMonitor";
}

function nameOf(id) {
  return keys.find((key) => key.id === id)?.name ?? data.incidents.find((i) => i.id === id)?.key ?? "";
}

function showHeader() {
  const nOpen = data.incidents.filter((incident) => incident.end === null).length, { tally, health } = data;
  const nAlarms = total(tally.alarms), isLearning = keys.every((key) => key.state === "learning");
  const [verdict, style] = health.problem ? ["source down", "bad"]
    : nOpen ? [plural(nOpen, "open incident"), "bad"]
    : !isFeed() && nAlarms ? [plural(nAlarms, "alarm"), keys.some((k) => k.state === "incident") ? "bad" : "unsure"]
    : isLearning ? ["learning", "unsure"] : [isFeed() ? "no open incident" : "no alarm", ""];
  document.title = `${data.source}: ${verdict}`;
  say("source", data.source);
  say("verdict", verdict);
  $("verdict").className = `badge ${style}`;
  const made = new Date(1000 * data.made).toLocaleString("sv", { timeZoneName: "short" });
  say("about", `${data.about} ${saved ? "Written" : "Updated"} ${made}.`);
  const tiles = [["Events", tally.events], data.is_keyed && ["Keys", keys.length], ["Alarms", nAlarms],
    isFeed() && ["Open incidents", nOpen, true], ["Rejected rows", total(tally.rejects), true],
    ["Gaps in the source", tally.gaps, true]];
  $("tiles").replaceChildren(...tiles.filter(Boolean).map(([title, count, isBad]) =>
    make("div", "", make("dt", "", title), make("dd", isBad && count ? "bad" : "", amount(count)))));
}

function whyNoChart(id) {
  if (!keys.some((key) => key.id === id)) return "This key has expired.";
  if (!saved) return "Waiting for this key's data.";
  return `This page has charts for its first ${amount(Object.keys(data.intensities).length)} keys only; --serve has them for all.`;
}

function showRate() {
  const curve = view.key ? data.curves[view.key] : data.total, isEmpty = !curve?.observed.length;
  say("rate-of", view.key ? `: ${nameOf(view.key)}` : data.is_keyed ? ": all keys" : "");
  $("all-keys").hidden = !view.key;
  $("all-time").hidden = !view.zoom;
  $("rate").hidden = isEmpty;
  if (isEmpty) {
    const isCharted = !view.key || view.key in data.intensities;
    return say("rate-note", isCharted ? "Too little has come since the monitor started." : whyNoChart(view.key));
  }
  const counted = !view.key && keys.length > 1, isFirst = !$("rate").on;
  const width = drawRate($("rate"), curve, chosenIncidents(), counted, view.zoom, clock);
  if (isFirst) {
    $("rate").on("plotly_doubleclick", () => zoomTo(null));
    $("rate").on("plotly_relayout", (change) => {
      if (!Object.keys(change).some((name) => name.startsWith("xaxis.range"))) return;
      zoomTo($("rate").layout.xaxis.range.map((value) => clock.fromAxis(value)));
    });
  }
  const expected = isFeed() ? "the forecast from the learned rhythm" : "the intensity of the latest model, given the events before";
  const kept = data.days_kept ? ` It goes back to the start of this process, and at most ${data.days_kept} days.` : "";
  const dropped = data.n_dropped ? " Short incidents of long ago are left out." : "";
  say("rate-note", `Each step is ${clock.duration(width)}. Expected is ${expected}. Drag to zoom, and double-click to go back.${kept}${dropped}`);
}

function zoomTo(span) {
  view.zoom = span;
  showRate();
}

function chosenIncidents() {
  return data.incidents.filter((incident) => !view.key || incident.id === view.key);
}

function showIncidents() {
  const incidents = chosenIncidents().sort((a, b) => (b.end === null) - (a.end === null));
  const state = (i) => i.end === null ? make("span", "bad", "open")
    : Object.assign(make("span", "", clock.duration(i.end - i.start)), { title: i.ending ?? "" });
  const columns = [
    data.is_keyed && ["Key", "name", (i) => asName(i.key)],
    isFeed() && ["No.", "number", (i) => String(i.number)],
    incidents.some((i) => i.node && i.node !== "0") && ["Node", "name", (i) => asName(i.node)],
    ["Began", "", (i) => clock.text(i.start)],
    ["Alarm", "", (i) => clock.text(i.opened)],
    isFeed() && ["Lasted", "", state],
    isFeed() && ["Observed", "number", (i) => amount(i.observed)],
    isFeed() && ["Expected", "number", (i) => amount(i.expected)],
    isFeed() && ["Peak", "number", (i) => i.peak === null ? "" : `\u00d7${amount(i.peak, 2)}`],
    ["What happened", "words", (i) => i.message],
  ];
  fillTable("incidents", columns.filter(Boolean), incidents.slice(0, view.nIncidents), (incident) => {
    const curve = data.total, last = curve ? curve.start + curve.observed.length * curve.width : incident.opened;
    const end = incident.end ?? last, margin = Math.max(2 * (end - incident.start), 12 * (curve?.width ?? 1));
    view.zoom = [incident.start - margin, Math.min(end + margin, Math.max(last, end))];
    choose(data.is_keyed ? incident.id : null);
  });
  const word = isFeed() ? "incident" : "alarm", nShown = Math.min(view.nIncidents, incidents.length);
  say("incidents-title", `${isFeed() ? "Incidents" : "Alarms"}${view.key ? `: ${nameOf(view.key)}` : ""}`);
  const numbers = isFeed() ? " Observed and expected are the events from its beginning to its alarm, and the peak is their furthest ratio, with at least half an event expected." : "";
  const dropped = data.n_dropped ? ` ${plural(data.n_dropped, `older ${word}`)} of all keys are only in the alarm file.` : "";
  say("incidents-note", nShown ? `${amount(nShown)} of ${plural(incidents.length, word)}; click one to see it.${numbers}${dropped}` : `No ${word}.${dropped}`);
  $("more-incidents").hidden = nShown === incidents.length;
}

function showKeys() {
  $("keys-section").hidden = !data.is_keyed;
  const wanted = $("search").value.toLowerCase(), found = keys.filter((key) => key.folded.includes(wanted));
  const lately = (rate) => amount(Math.round(10 * 1800 * rate) / 10);
  const gauge = (key) => Object.assign(make("meter", ""), { max: 1, low: 0.7, high: 0.99, optimum: 0, value: key.level });
  const columns = [
    ["Key", "name", (key) => asName(key.name)],
    ["State", "", (key) => key.state === "incident" ? make("span", "bad", isFeed() ? "incident" : "recent alarm") : key.state],
    ["Level", "number", (key) => [key.level.toFixed(2), gauge(key)]],
    [isFeed() ? "Incidents" : "Alarms", "number", (key) => amount(key.n_incidents)],
    isFeed() && [data.days_kept ? "Open one" : "Largest", "number", (key) => key.size ? `${amount(key.size, 2)} \u03c3` : ""],
    isFeed() && ["Observed", "number", (key) => lately(key.observed)],
    isFeed() && ["Expected", "number", (key) => key.state === "learning" ? "" : lately(key.expected)],
  ];
  fillTable("keys", columns.filter(Boolean), found.slice(0, view.nKeys), (key) => choose(key.id));
  const rates = isFeed() ? " Observed and expected are the events of about the last half hour." : "";
  const first = isFeed() ? `the size of ${data.days_kept ? "an open" : "the largest"} incident, in Poisson standard deviations,`
    : !data.days_kept && "alarms";
  say("keys-note", `${amount(Math.min(view.nKeys, found.length))} of ${plural(found.length, "key")}, ` +
    `by ${first ? `${first} and then by ` : ""}level: the key's statistic over its limit now, where 1 is an alarm.${rates}`);
  $("more-keys").hidden = found.length <= view.nKeys;
}

function showIntensity() {
  const id = view.key ?? keys[0]?.id, picture = data.intensities[id];
  say("intensity-of", data.is_keyed && id ? `: ${nameOf(id)}` : "");
  $("intensity").hidden = !picture?.grid;
  if (!picture) return say("intensity-note", id ? whyNoChart(id) : "No event has come yet.");
  if (picture.missing) return say("intensity-note", `There is none to show: ${picture.missing}.`);
  drawIntensity($("intensity"), picture, clock);
  const model = isFeed()
    ? `A Hawkes model fitted to the last ${amount(picture.n_events)} events, for this picture only: the alarms do not use it.`
    : "The model that the monitor tests now.";
  const some = picture.nodes.length < picture.n_nodes ? ` These are the busiest of its ${picture.n_nodes} nodes.` : "";
  const restarts = picture.nodes.some((node) => node.restarts.length)
    ? "No event can come while the underlying intensity is below zero; each circle is a restart time."
    : "No event here takes the intensity to zero, so there is no restart time.";
  say("intensity-note", `${model}${some} ${restarts}`);
}

function showHealth() {
  const { tally, health } = data;
  const kinds = Object.entries(tally.rejects).map(([kind, count]) => `${amount(count)} ${kind}`).join(", ");
  const state = health.is_up === null ? "a finished file"
    : health.problem ? `down: ${health.problem}` : health.is_up ? "up" : "being reached";
  const rows = [
    ["Source", state, health.problem],
    health.lag !== null && ["Last event", health.lag < 0 ? "ahead of the clock" : `${clock.duration(health.lag)} ago`],
    data.backlog !== null && ["Not yet read", `${amount(data.backlog)} bytes or messages`],
    ["Rejected rows", kinds ? `${kinds}; the rejects file has them` : "none", kinds],
    tally.asides && ["Passed over", `${plural(tally.asides, "line")} that started no event`],
    ["Gaps", tally.gaps ? `${amount(tally.gaps)}, with at least ${plural(tally.lost, "row")} lost` : "none", tally.gaps],
    ...health.deliveries.map(([name, nWaiting, problem]) =>
      [`To ${name}`, `${plural(nWaiting, "alarm")} waiting${problem ? `: ${problem}` : ""}`, problem]),
    tally.undelivered && ["Alarms given up", `${amount(tally.undelivered)}; the rejects file has them`, true],
  ];
  $("health").replaceChildren(...rows.filter(Boolean).map(([title, text, isBad]) =>
    make("tr", "", make("td", "", title), make("td", isBad ? "words bad" : "words", text))));
}

function show() {
  [showHeader, showRate, showIncidents, showKeys, showIntensity, showHealth].forEach((part) => part());
  document.body.dataset.shown = data.made;
}

function take(fresh) {
  data = fresh;
  clock = new Clock(data.clock);
  keys = data.keys.map((row) => Object.fromEntries(data.key_fields.map((field, k) => [field, row[k]])));
  for (const key of keys) key.folded = key.name.toLowerCase();
  show();
}

function choose(id) {
  Object.assign(view, { key: id, nIncidents: FIRST_ROWS });
  show();
  $("rate-of").closest("section").scrollIntoView({ block: "nearest" });
  if (!saved) poll();
}

// Old numbers must not pass for new ones, so a banner says when the monitor is gone or held up.
async function poll() {
  const request = ++latestRequest;
  let fresh, warning = "";
  clearTimeout(timer);
  try {
    const signal = AbortSignal.timeout(1000 * STALE_SECONDS);
    fresh = await (await fetch(`data.json?key=${view.key ?? ""}`, { signal })).json();
    if (fresh.age > STALE_SECONDS) warning = `The monitor is held up: this is ${amount(fresh.age, 2)} s old.`;
  } catch {
    warning = "The monitor does not answer. This page shows what it last said.";
  }
  if (request !== latestRequest) return;
  timer = setTimeout(poll, 1000 * POLL_SECONDS);
  say("stale", warning);
  $("stale").hidden = !warning;
  if (fresh && !isDragging) take(fresh);
}

$("all-keys").onclick = () => choose(null);
$("all-time").onclick = () => zoomTo(null);
$("more-incidents").onclick = () => { view.nIncidents += MORE_ROWS; showIncidents(); };
$("more-keys").onclick = () => { view.nKeys += MORE_ROWS; showKeys(); };
$("search").oninput = () => { view.nKeys = FIRST_ROWS; if (data) showKeys(); };
addEventListener("pointerdown", () => { isDragging = true; }, true);
for (const name of ["pointerup", "pointercancel", "contextmenu", "blur"]) {
  addEventListener(name, () => { isDragging = false; }, name !== "blur");
}
if (saved) take(saved);
else poll();
