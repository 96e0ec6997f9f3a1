// The axis of queries. A scale has `at` (queries to 0–1), its inverse `back`, and `ticks`.

export function logarithmic(most, room) {
  const decades = Math.max(Math.log10(most), 1);
  const step = Math.ceil((decades + 1) / room);
  const powers = Array.from(
    { length: Math.floor((decades + 0.05) / step) + 1 },
    (_, index) => index * step,
  );
  return {
    at: (queries) => Math.log10(Math.max(queries, 1)) / decades,
    back: (place) => 10 ** (place * decades),
    ticks: powers.map((power) => Number(`1e${power}`)),
  };
}

export function linear(most, room) {
  const end = Math.max(most, 10);
  const power = 10 ** Math.floor(Math.log10(end / room));
  const step = [1, 2, 5, 10].map((digit) => digit * power).find((size) => end / size <= room);
  return {
    at: (queries) => queries / end,
    back: (place) => place * end,
    ticks: Array.from({ length: Math.floor(end / step) }, (_, index) => (index + 1) * step),
  };
}
