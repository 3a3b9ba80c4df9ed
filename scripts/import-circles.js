/**
 * The groups of files that import each other, directly or not. Each group is sorted.
 * @param {Map<string, string[]>} imports The files that each file imports.
 * @returns {string[][]}
 */
export function importCircles(imports) {
  /** @param {string} file */
  const reachableFrom = (file) => {
    const reached = new Set(imports.get(file));
    for (const next of reached) for (const further of imports.get(next) ?? []) reached.add(further);
    return reached;
  };
  const reach = new Map([...imports.keys()].map((file) => [file, reachableFrom(file)]));
  const circles = [...reach].map(([file, reached]) => [...reached].filter((to) => reach.get(to)?.has(file)).sort());
  return [...new Map(circles.filter((circle) => circle.length > 0).map((circle) => [circle[0], circle])).values()];
}
