// Which columns go on which plot.

const COLOURS = 8;

// The growth law through the last point, raised so that it does not hide the data, over the last two decades.
function growthGuide({ xs, ys }, root) {
  const last = ys.findLastIndex((length) => length > 0);
  if (!(xs[last] > 0)) return [];
  const times = [Math.max(xs[last] / 100, xs.find((time) => time > 0)), xs[last]];
  const lengths = times.map((time) => 1.2 * ys[last] * (time / xs[last]) ** (1 / root));
  return [{ name: `t^(1/${root})`, xs: times, ys: lengths, colour: "faint", style: "dashed", isGuide: true }];
}

function chartsOf({ names, columns }, record) {
  const unplotted = new Map(names.map((name, index) => [name, columns[index]]));
  const xs = unplotted.get("time") ?? [];
  ["time", "step"].forEach((name) => unplotted.delete(name));
  const take = (name, colour = 0, style = "") => {
    const ys = unplotted.get(name) ?? [];
    unplotted.delete(name);
    return xs.length && ys.some(Number.isFinite) ? [{ name, xs, ys, colour: `c${colour % COLOURS}`, style }] : [];
  };
  const ofFields = (suffix, style) => record.fields.flatMap((field, index) => take(field + suffix, index, style));
  // NaN where a size is a formula. The first mass is no scale to measure by, since it may be zero.
  const volume = product(record.config.grid?.size ?? [NaN]);
  const drift = (curve) => {
    const start = curve.ys.find(Number.isFinite);
    const ys = curve.ys.map((mass) => (mass === null ? null : (mass - start) / (volume || 1)));
    return { ...curve, ys, name: curve.name.replace(/_mass$/, "") };
  };
  const length = take("domain_length");
  const guide = length.flatMap((curve) => growthGuide(curve, record.config.model?.type === "allen-cahn" ? 2 : 3));
  const charts = [
    { title: "Energy", curves: [...take("energy"), ...take("modified_energy", 1, "dashed")] },
    { title: "Coarsening", curves: [...length, ...guide], x: { isLog: true }, y: { isLog: true } },
    { title: "Extremes", curves: [...ofFields("_max"), ...ofFields("_min", "dashed")] },
    { title: "Mass drift", note: volume ? "per volume" : "", curves: ofFields("_mass").map(drift) },
    { title: "Step size", curves: take("dt"), y: { isLog: true } },
    { title: "Phase fractions", curves: ofFields("_fraction") },
    { title: "Interface area", curves: take("interface_area") },
  ];
  charts.push(...[...unplotted.keys()].map((name) => ({ title: name, curves: take(name) })));
  return charts.filter((chart) => chart.curves.length);
}
