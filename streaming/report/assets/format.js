// Numbers and times as text, and the monitors' clock on a chart's axis.
"use strict";

const UNITS = [["a second", 1], ["a minute", 60], ["an hour", 3600], ["a day", 86400]];

function amount(value, digits = 3) {
  if (value === null) return "";
  const small = Math.abs(value) < 10 ** (digits - 1);
  return value.toLocaleString("en", small ? { maximumSignificantDigits: digits } : { maximumFractionDigits: 0 });
}

function plural(count, word) {
  return `${amount(count)} ${word}${count === 1 ? "" : "s"}`;
}

class Clock {
  constructor({ shift, zone, offsets, in_seconds }) {
    Object.assign(this, { shift, zone, offsets, inSeconds: in_seconds });
    this.isCalendar = offsets.length > 0;
    this.title = this.isCalendar ? `time (${zone})` : in_seconds ? "time (s)" : "time";
  }

  offset(unix) {
    return (this.offsets.findLast(([since]) => since <= unix) ?? this.offsets[0])[1];
  }

  // Plotly knows no time zones, so it is given the local date as text.
  toAxis(time) {
    const own = time + this.shift;
    if (!this.isCalendar) return own;
    return new Date(Math.round(1000 * (own + this.offset(own)))).toISOString().slice(0, -1);
  }

  fromAxis(value) {
    if (!this.isCalendar) return value - this.shift;
    const [day, clock = "00:00"] = String(value).split(/[ T]/);
    const local = Date.parse(`${day}T${clock.length < 3 ? `${clock}:00` : clock}Z`) / 1000;
    return local - this.offset(local - this.offset(local)) - this.shift;
  }

  text(time) {
    if (!this.isCalendar) return amount(time + this.shift, 7);
    return this.toAxis(time).slice(0, 19).replace("T", " ").replace(/:00$/, "");
  }

  unitOf(length) {
    const units = [["days", 86400], ["h", 3600], ["min", 60], ["s", 1]];
    return this.inSeconds ? units.find(([, size]) => length >= 1.95 * size) ?? units[3] : ["", 1];
  }

  duration(length) {
    const [name, size] = this.unitOf(length);
    return `${amount(length / size, 2)} ${name}`.trim();
  }

  // The unit of time in which a rate is a handy number.
  per(rate) {
    if (!this.inSeconds) return ["a unit of time", 1];
    return UNITS.find(([, size]) => rate * size >= 1) ?? UNITS[3];
  }
}
