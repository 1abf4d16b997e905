// Draws an automaton from left to right. Arcs that go back pass below it.

/**
 * @typedef {{start: number, finals: number[], arcs: {from: number, to: number, word: string}[]}} Automaton
 * @typedef {{from: number, to: number, words: string[]}} Edge
 * @typedef {{x: number, y: number}} Point
 */

const [RADIUS, LINE, LETTER, MARGIN] = [11, 17, 8, 24];
const [MOST_LINES, LONGEST_WORD] = [6, 24];

/** @type {(tag: string, attributes: Record<string, string | number>, ...children: (Node | string)[]) => SVGElement} */
function shape(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, `${value}`);
  element.append(...children);
  return element;
}

/**
 * Arcs between the same two states are drawn as one.
 * @type {(automaton: Automaton) => Edge[]}
 */
function edgesOf({ arcs }) {
  /** @type {Map<string, Edge>} */
  const edges = new Map();
  for (const { from, to, word } of arcs) {
    const edge = edges.get(`${from} ${to}`) ?? { from, to, words: [] };
    edge.words.push(word.length > LONGEST_WORD ? `${word.slice(0, LONGEST_WORD)}…` : word || "ε");
    edges.set(`${from} ${to}`, edge);
  }
  for (const { words } of edges.values()) {
    if (words.length > MOST_LINES) words.splice(MOST_LINES - 1, Infinity, `and ${words.length - MOST_LINES + 1} more`);
  }
  return [...edges.values()];
}

/**
 * The longest way to each state, without the edges that close a loop.
 * @type {(start: number, edges: Edge[]) => Map<number, number>}
 */
function depthsOf(start, edges) {
  /** @type {number[]} */
  const order = [];
  const depths = new Map();
  /** @type {(state: number) => void} */
  const visit = (state) => {
    depths.set(state, 0);
    for (const { from, to } of edges) if (from === state && !depths.has(to)) visit(to);
    order.unshift(state);
  };
  visit(start);
  order.forEach((state, place) => {
    for (const { to } of edges.filter((it) => it.from === state && order.indexOf(it.to) > place)) {
      depths.set(to, Math.max(depths.get(to), depths.get(state) + 1));
    }
  });
  return depths;
}

/**
 * States take the even columns. An edge has a place of its own in each column that it crosses, and its words
 * stand on the first, so nothing is drawn over anything else. Those that go back take the lowest places.
 * @type {(automaton: Automaton) => SVGElement}
 */
export function drawAutomaton(automaton) {
  const edges = edgesOf(automaton);
  const depths = depthsOf(automaton.start, edges);
  /** @typedef {Point & {width: number, height: number, after: Point[], isLow: boolean}} Place */
  /** @type {Place[][]} */
  const columns = [];
  /** @type {(column: number, width: number, height: number, isLow: boolean) => Place} */
  const reserve = (column, width, height, isLow) => {
    const place = { x: 0, y: 0, width, height, after: [], isLow };
    (columns[column] ??= []).push(place);
    return place;
  };
  /** @type {(words: string[]) => [number, number]} */
  const sizeOf = (words) => [LETTER * Math.max(0, ...words.map((it) => it.length)), LINE * words.length + 10];
  const states = new Map(
    [...depths].map(([state, depth]) => {
      const loop = edges.find((it) => it.from === state && it.to === state);
      const [width, height] = loop ? sizeOf(loop.words) : [0, 0];
      return [state, reserve(2 * depth, Math.max(width, 2 * RADIUS), (loop ? height + 24 : 0) + 2 * RADIUS + 10, false)];
    }),
  );
  const routes = edges.map(({ from, to, words }) => {
    const [first, last] = [from, to].map((state) => 2 * (depths.get(state) ?? 0));
    const crossed = Array.from({ length: Math.max(0, Math.abs(last - first) - 1) }, (_, at) =>
      reserve(first + Math.sign(last - first) * (at + 1), ...sizeOf(at ? [] : words), last < first),
    );
    const route = /** @type {Place[]} */ ([states.get(from), ...crossed, states.get(to)]);
    if (last > first) route.slice(1).forEach((place, at) => place.after.push(route[at]));
    return route;
  });

  const heights = columns.map((column) => column.reduce((sum, it) => sum + it.height, 0));
  const height = Math.max(...heights) + 2 * RADIUS + 8;
  let width = MARGIN;
  columns.forEach((column, at) => {
    /** @type {(place: Place) => number} */
    const pull = ({ after, isLow }) => (isLow ? 1e9 : after.reduce((sum, it) => sum + it.y / after.length, 0));
    const breadth = Math.max(...column.map((it) => it.width));
    let y = (height - heights[at]) / 2 - RADIUS;
    for (const place of column.sort((a, b) => pull(a) - pull(b))) {
      y += place.height;
      Object.assign(place, { x: width + breadth / 2, y, width: breadth });
    }
    width += breadth + MARGIN;
  });

  const arrow = shape("marker", { id: "arrow", viewBox: "-8 -4 9 8", markerWidth: 7, markerHeight: 7, orient: "auto" }, shape("path", { d: "M-7 -3L0 0L-7 3z" }));
  const label = `${states.size} states and ${automaton.arcs.length} arcs`;
  const picture = shape("svg", { width, viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label }, arrow);
  // It shrinks to fit while its words can be read, and then scrolls.
  picture.style.minWidth = `${0.75 * width}px`;
  routes.forEach((route, at) => {
    const [from, to] = [route[0], route[route.length - 1]];
    const way = Math.sign(to.x - from.x);
    let [x, y] = [from.x + way * RADIUS, from.y];
    let d = from === to ? `M${x - 6} ${y - 9}c-14 -28 26 -28 12 0` : `M${x} ${y}`;
    for (const place of from === to ? [] : route.slice(1)) {
      const reach = way * (place === to ? RADIUS + 1 : place.width / 2);
      const middle = (x + place.x - reach) / 2;
      d += `C${middle} ${y} ${middle} ${place.y} ${place.x - reach} ${place.y}${place === to ? "" : `h${2 * reach}`}`;
      [x, y] = [place.x + reach, place.y];
    }
    picture.append(shape("path", { d, "marker-end": "url(#arrow)" }));
    const base = route[1].y - (from === to ? 36 : 6);
    edges[at].words.forEach((word, line, { length }) => picture.append(shape("text", { x: route[1].x, y: base - LINE * (length - 1 - line) }, word)));
  });
  for (const [state, { x: cx, y: cy }] of states) {
    picture.append(shape("circle", { cx, cy, r: RADIUS, class: state === automaton.start ? "start" : "" }));
    if (automaton.finals.includes(state)) picture.append(shape("circle", { cx, cy, r: RADIUS - 4 }));
  }
  return picture;
}
