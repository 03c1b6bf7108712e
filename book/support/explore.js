// Draw the members that are switched on, at the slider's λ, and their spread.
const at = position ? position.value : 0;
const times = curves.data.t;
const n = times.length;
const rows = members.map((_, i) => {
  const start = (at * members.length + i) * n;
  return Float32Array.from(times, (_, k) => packed[start + k] * unit);
});
const on = rows.filter((_, i) => boxes.active.includes(i));
const edge = (pick) => Float32Array.from(times, (_, k) => pick(...on.map((row) => row[k])));
const [lower, upper] = [edge(Math.min), edge(Math.max)];
curves.data = {
  ...curves.data,
  ...Object.fromEntries(members.map((name, i) => [name, rows[i]])),
  lower,
  upper,
};

renderers.forEach((renderer, i) => (renderer.visible = boxes.active.includes(i)));
area.visible = on.length > 1;
dots?.forEach(([path, dot], i) => {
  const { x, y } = path.data_source.data;
  dot.data_source.data = { x: [x[at]], y: [y[at]] };
  path.visible = dot.visible = boxes.active.includes(i);
});

const { sample } = curves.data; // each point's place among all the samples
let sum = 0;
for (let k = 1; k < n; k++) {
  sum += ((upper[k] - lower[k] + upper[k - 1] - lower[k - 1]) / 2) * (sample[k] - sample[k - 1]);
}
const mean = sum / sample[n - 1];
const width = mean < 0.001 ? "under 0.001" : mean.toFixed(3);
readout.text = area.visible
  ? `The spread of ${on.length} members is ${width} nA wide, on average over the whole protocol.`
  : "A spread needs two members.";
