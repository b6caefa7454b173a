// A linear or logarithmic axis that spans some values.
class Axis {
  // `margin` is the share of the span to add at each end, and `decades` the most that a log axis shows.
  constructor(values, { isLog = false, margin = 0, decades = Infinity }) {
    this.isLog = isLog;
    let [low, high] = [Infinity, -Infinity];
    for (const value of values.filter((value) => this.holds(value))) {
      [low, high] = [Math.min(low, this.warp(value)), Math.max(high, this.warp(value))];
    }
    if (low > high) [low, high] = [0, 1];
    if (isLog) low = Math.max(low, high - decades);
    const isFlat = high - low <= (isLog ? 1e-9 : 1e-13 * Math.abs(high));
    const padding = isFlat ? (isLog ? 0.5 : Math.abs(high) / 10 || 1) : margin * (high - low);
    [this.low, this.high] = [low - padding, high + padding];
  }

  holds(value) {
    return Number.isFinite(value) && (!this.isLog || value > 0);
  }

  warp(value) {
    return this.isLog ? Math.log10(value) : value;
  }

  // From 0 at the low end to 1 at the high end.
  share(value) {
    return (this.warp(value) - this.low) / (this.high - this.low);
  }

  valueAt(share) {
    const warped = this.low + share * (this.high - this.low);
    return this.isLog ? 10 ** warped : warped;
  }

  // About `count` round values.
  ticks(count) {
    const decades = this.high - this.low;
    if (!this.isLog || decades < 0.8) return roundValues(this.valueAt(0), this.valueAt(1), count);
    const stride = Math.ceil(decades / (count + 1));
    const powers = multiples(stride, this.low - 1, this.high);
    const values = powers.flatMap((power) => (decades < 2.5 ? [1, 2, 5] : [1]).map((digit) => digit * 10 ** power));
    return values.filter((value) => Math.abs(this.share(value) - 0.5) < 0.501);
  }
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.min(20, Math.floor(high / step + 1e-9) - first + 1);
  return Array.from({ length }, (_, index) => (first + index) * step);
}

function roundValues(low, high, count) {
  const rough = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  return multiples(power * [1, 2, 5, 10].find((digit) => 1.3 * digit * power >= rough), low, high);
}
