// Line plots. A curve is {name, xs, ys, colour}, and may have a `style` of "dashed" or "dim".

const PLOT_HEIGHT = 200;
const DIGIT_WIDTH = 6.8;

const colourOf = (curve) => `--colour: var(--${curve.colour})`;
const tickLabel = (value) => formatNumber(value, 14);

class Plot {
  constructor({ title, note = "", curves, xName, x = {}, y = {} }) {
    Object.assign(this, { curves, xName, xOptions: x, yOptions: y });
    this.canvas = svg("svg", { role: "img", "aria-label": title });
    this.overlay = svg("g", {});
    this.legend = html("div", { class: "legend" });
    this.moment = html("span", { class: "note moment" });
    const caption = html("figcaption", {}, html("h2", {}, title), html("span", { class: "note" }, note), this.moment);
    this.figure = html("figure", { class: "card" }, caption, this.canvas, this.legend);
    byId("plots").append(this.figure);
    // Drawing changes the legend, and so sizes, which an observer itself must not do.
    new ResizeObserver(() => requestAnimationFrame(() => this.draw())).observe(this.canvas);
  }

  draw() {
    this.x = new Axis(this.curves.flatMap((curve) => curve.xs), this.xOptions);
    const values = this.curves.flatMap(({ xs, ys }) => ys.filter((_, index) => this.x.holds(xs[index])));
    this.y = new Axis(values, { margin: 0.06, ...this.yOptions });
    const levels = this.y.ticks(5);
    const left = 10 + DIGIT_WIDTH * Math.max(3, ...levels.map((level) => tickLabel(level).length));
    const [right, top, bottom] = [this.canvas.clientWidth - 16, 6, PLOT_HEIGHT - 22];
    this.box = { left, right, top, bottom };
    const rules = levels.flatMap((level) => [
      svg("path", { class: "grid", d: `M${left} ${this.py(level)}H${right}` }),
      svg("text", { x: left - 7, y: this.py(level) + 4, "text-anchor": "end" }, tickLabel(level)),
    ]);
    const marks = this.x.ticks(Math.max(2, (right - left) / 75)).flatMap((value) => [
      svg("path", { class: "grid", d: `M${this.px(value)} ${top}V${bottom + 4}` }),
      svg("text", { x: this.px(value), y: bottom + 17, "text-anchor": "middle" }, tickLabel(value)),
    ]);
    const name = svg("text", { x: right + 8, y: bottom + 1, "font-style": "italic" }, this.xName);
    this.canvas.replaceChildren(...rules, ...marks, name, ...this.curves.map((curve) => this.path(curve)), this.overlay);
    this.mark(this.time);
  }

  px(value) {
    return this.box.left + this.x.share(value) * (this.box.right - this.box.left);
  }

  py(value) {
    return this.box.bottom - this.y.share(value) * (this.box.bottom - this.box.top);
  }

  shows(x, y) {
    return this.x.holds(x) && this.y.holds(y) && this.y.share(y) >= 0;
  }

  // A missing value leaves a gap, and a lone point is a dot.
  path(curve) {
    const shown = curve.xs.map((x, index) => this.shows(x, curve.ys[index]));
    const segments = curve.xs.map((x, index) => {
      if (!shown[index]) return "";
      const point = `${this.px(x).toFixed(1)} ${this.py(curve.ys[index]).toFixed(1)}`;
      return shown[index - 1] ? `L${point}` : `M${point}h0`;
    });
    return svg("path", { class: `curve ${curve.style ?? ""}`, style: colourOf(curve), d: segments.join("") });
  }

  legendEntry(curve, reading) {
    return html("span", { class: curve.style ?? "", style: colourOf(curve) }, curve.name, html("b", {}, reading));
  }

  showTime(time) {
    this.time = time;
    if (this.box) this.mark(time);
  }
}

// Curves over time, with a cursor. Pointing reads values off, and pressing calls `seek` with the time.
class TimePlot extends Plot {
  constructor(options, seek) {
    super({ xName: "t", ...options });
    this.canvas.classList.add("timed");
    this.canvas.onpointerdown = this.canvas.onpointermove = (event) => {
      const { left, right } = this.box;
      const share = (event.clientX - this.canvas.getBoundingClientRect().left - left) / (right - left);
      const time = this.x.valueAt(Math.min(1, Math.max(0, share)));
      if (event.buttons === 1) seek(time);
      else this.mark(time);
    };
    this.canvas.onpointerleave = () => this.mark(this.time);
  }

  mark(time) {
    const { top, bottom } = this.box;
    this.overlay.replaceChildren();
    if (this.x.holds(time)) this.overlay.append(svg("path", { class: "cursor", d: `M${this.px(time)} ${top}V${bottom}` }));
    const entries = this.curves.map((curve) => {
      if (curve.isGuide) return this.legendEntry(curve, "");
      const row = nearest(curve.xs, time);
      const [x, y] = [curve.xs[row], curve.ys[row]];
      if (this.shows(x, y)) {
        this.overlay.append(svg("circle", { class: "dot", style: colourOf(curve), cx: this.px(x), cy: this.py(y), r: 4 }));
      }
      return this.legendEntry(curve, formatNumber(y));
    });
    const rows = this.curves[0].xs;
    this.moment.textContent = `t = ${formatNumber(rows[nearest(rows, time)])}`;
    this.legend.replaceChildren(...entries);
  }
}

// The structure factor at several times, of which the one nearest to the cursor stands out.
class SpectrumPlot extends Plot {
  constructor(spectra) {
    const curves = spectra.map(({ k, values }) => ({ xs: k, ys: values, colour: "faint", style: "dim" }));
    super({ title: "Structure factor", curves, xName: "k", x: { isLog: true }, y: { isLog: true, decades: 10 } });
    this.times = spectra.map((spectrum) => spectrum.time);
  }

  mark(time) {
    const index = nearest(this.times, time);
    const curve = { ...this.curves[index], name: "S(k)", colour: "c0", style: "" };
    this.overlay.replaceChildren(this.path(curve));
    this.moment.textContent = `t = ${formatNumber(this.times[index])}`;
    this.legend.replaceChildren(this.legendEntry(curve, ""));
  }
}
