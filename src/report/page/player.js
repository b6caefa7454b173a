// The scrubber. It steps through the frames, or through the rows of a run that has none.

const FRAME_MILLISECONDS = 50;

class Player {
  // `frames` holds [number, time] pairs. `onTime` is told of every move.
  constructor({ frames, views, rowTimes }, onTime) {
    Object.assign(this, { frames, view: views[0], onTime, index: 0, isPlaying: false });
    this.hasFrames = frames.length > 0 && views.length > 0;
    this.times = this.hasFrames ? frames.map(([, time]) => time) : rowTimes;
    this.last = this.times.length - 1;
    offerChoices(byId("views"), this.hasFrames ? views.map((view) => view.at(-1).replace(/^frames-/, "")) : [], (index) => {
      this.view = views[index];
      this.show(this.index);
    });
    byId("scrubber").max = Math.max(0, this.last);
    byId("scrubber").oninput = (event) => this.jump(event.target.valueAsNumber);
    byId("play").onclick = () => this.play(!this.isPlaying);
    byId("frame").onload = () => this.explain("");
    byId("frame").onerror = () => this.explain("This frame is missing. Keep report.html in the run's folder.");
    addEventListener("keydown", (event) => this.onKey(event));
    byId("player").hidden = this.last < 0;
    if (!this.hasFrames) this.explain("This run has no frames.");
    this.show(this.last);
  }

  explain(absence) {
    Object.assign(byId("no-frame"), { textContent: absence, hidden: !absence });
    byId("full").hidden = Boolean(absence);
  }

  show(index) {
    if (this.last < 0) return;
    this.index = Math.min(this.last, Math.max(0, index));
    const time = this.times[this.index];
    const clock = `t = ${formatNumber(time, 6)}`;
    byId("clock").textContent = clock;
    Object.assign(byId("scrubber"), { value: this.index, ariaValueText: clock });
    if (this.hasFrames) {
      const number = this.frames[this.index][0];
      const address = `./${this.view.map(encodeURIComponent).join("/")}/${String(number).padStart(6, "0")}.png`;
      Object.assign(byId("frame"), { src: address, alt: `The frame at ${clock}` });
      byId("full").href = address;
      byId("position").textContent = `frame ${number} of 0–${this.frames[this.last][0]}`;
    }
    this.onTime(time);
  }

  jump(index) {
    this.play(false);
    this.show(index);
  }

  seek(time) {
    this.jump(nearest(this.times, time));
  }

  play(isPlaying) {
    this.isPlaying = isPlaying && this.last > 0;
    byId("play").setAttribute("aria-pressed", this.isPlaying);
    clearInterval(this.timer);
    if (!this.isPlaying) return;
    if (this.index === this.last) this.show(0);
    this.timer = setInterval(() => {
      // Large frames slow the film down, rather than being skipped.
      if (byId("frame").complete) this.show(this.index + 1);
      if (this.index === this.last) this.play(false);
    }, FRAME_MILLISECONDS);
  }

  onKey(event) {
    const stride = event.shiftKey ? 10 : 1;
    const target = { ArrowLeft: this.index - stride, ArrowRight: this.index + stride, Home: 0, End: this.last }[event.key];
    const isToggle = event.key === " " && !(event.target instanceof HTMLButtonElement);
    if (event.altKey || event.ctrlKey || event.metaKey || (target === undefined && !isToggle)) return;
    event.preventDefault();
    if (isToggle) this.play(!this.isPlaying);
    else this.jump(target);
  }
}
