// Draws what the server says. It knows none of the rules.
import { contextOf } from './dom.js';
import { HEIGHT, SHIP_RADIUS, WIDTH } from './layout.js';

/** @import { Player, Point, Pointer, Spark, State } from './layout.js' */
/** @typedef {Point & { id: number, score: number, trail: Point[] }} Ship */

const TRAIL_LENGTH = 26;
const SPARK_TIME = 600;
const GRID = 40;

/** @type {(hue: number, alpha?: number) => string} */
export const colorOf = (hue, alpha = 1) => `hsl(${hue} 90% 68% / ${alpha})`;

export class View {
  ownId = 0;
  /** @type {Map<number, Ship>} */
  ships = new Map();
  /** @type {Map<number, Pointer>} */
  pointers = new Map();
  /** @type {Map<number, Player>} */
  #roster = new Map();
  /** @type {State['orbs']} */
  #orbs = [];
  /** @type {(Spark & { time: number })[]} */
  #sparks = [];
  #context;

  /** @param {HTMLCanvasElement} canvas */
  constructor(canvas) {
    this.#context = contextOf(canvas);
    this.#context.scale(canvas.width / WIDTH, canvas.height / HEIGHT);
    requestAnimationFrame(this.#draw);
  }

  /** Forgets the last session's players: another server gives out the same ids again. */
  clear() {
    for (const byId of [this.ships, this.pointers, this.#roster]) byId.clear();
  }

  /** @param {Player[]} players */
  setRoster(players) {
    this.#roster = new Map(players.map((player) => [player.id, player]));
    for (const id of this.pointers.keys()) if (!this.#roster.has(id)) this.pointers.delete(id);
  }

  /** @param {State} state */
  update({ ships, orbs }) {
    const moved = ships.map(([id, x, y, score]) => {
      const trail = [{ x, y }, ...(this.ships.get(id)?.trail ?? [])].slice(0, TRAIL_LENGTH);
      return { id, x, y, score, trail };
    });
    this.ships = new Map(moved.map((ship) => [ship.id, ship]));
    this.#orbs = orbs;
  }

  /** @param {Spark} spark */
  addSpark(spark) {
    const now = performance.now();
    this.#sparks = [...this.#sparks.filter(({ time }) => now - time < SPARK_TIME), { ...spark, time: now }];
  }

  /** State and news travel apart, so a ship can be there before its name is. */
  players() {
    return [...this.#roster.values()].flatMap(({ id, name, hue }) => {
      const ship = this.ships.get(id);
      return ship ? { ...ship, hue, label: id === this.ownId ? `${name} (you)` : name } : [];
    });
  }

  #draw = () => {
    const context = this.#context;
    context.clearRect(0, 0, WIDTH, HEIGHT);
    context.fillStyle = '#131a2e';
    for (let x = GRID; x < WIDTH; x += GRID) context.fillRect(x, 0, 1, HEIGHT);
    for (let y = GRID; y < HEIGHT; y += GRID) context.fillRect(0, y, WIDTH, 1);
    for (const [x, y] of this.#orbs) {
      this.#glow(x, y, 20, 45);
      this.#disc(x, y, 5, '#ffe9a8');
    }
    for (const spark of this.#sparks) this.#drawSpark(spark);
    for (const player of this.players()) this.#drawShip(player);
    requestAnimationFrame(this.#draw);
  };

  /** @param {Spark & { time: number }} spark */
  #drawSpark({ x, y, hue, time }) {
    const age = (performance.now() - time) / SPARK_TIME;
    for (let ray = 0; ray < 12 && age < 1; ray++) {
      const [angle, reach] = [(ray * Math.PI) / 6, 12 + 44 * Math.sqrt(age)];
      this.#disc(x + Math.cos(angle) * reach, y + Math.sin(angle) * reach, 3 * (1 - age), colorOf(hue));
    }
  }

  /** @param {Ship & { hue: number, label: string }} ship */
  #drawShip({ id, x, y, hue, label, trail }) {
    const context = this.#context;
    trail.forEach((point, index) => {
      this.#disc(point.x, point.y, SHIP_RADIUS * (1 - index / TRAIL_LENGTH), colorOf(hue, 0.07));
    });
    const pointer = this.pointers.get(id);
    if (pointer) this.#drawPointer(pointer, hue);
    this.#glow(x, y, 2.6 * SHIP_RADIUS, hue);
    this.#disc(x, y, SHIP_RADIUS, colorOf(hue));
    this.#disc(x, y, SHIP_RADIUS - 4, '#0a0e19');
    this.#disc(x, y, 6, id === this.ownId ? '#fff' : colorOf(hue));
    Object.assign(context, { font: '600 13px system-ui, sans-serif', textAlign: 'center', fillStyle: '#e6ebf5' });
    context.fillText(label, Math.min(WIDTH - 55, Math.max(55, x)), y < 50 ? y + 38 : y - 28);
  }

  /** @type {(pointer: Point, hue: number) => void} */
  #drawPointer({ x, y }, hue) {
    this.#context.fillStyle = colorOf(hue);
    this.#context.fill(new Path2D(`M${x} ${y} v17 l5 -4 h7 z`));
  }

  /** @type {(x: number, y: number, radius: number, hue: number) => void} */
  #glow(x, y, radius, hue) {
    const gradient = this.#context.createRadialGradient(x, y, 0, x, y, radius);
    gradient.addColorStop(0, colorOf(hue, 0.5));
    gradient.addColorStop(1, colorOf(hue, 0));
    this.#disc(x, y, radius, gradient);
  }

  /** @type {(x: number, y: number, radius: number, fill: string | CanvasGradient) => void} */
  #disc(x, y, radius, fill) {
    this.#context.fillStyle = fill;
    this.#context.beginPath();
    this.#context.arc(x, y, radius, 0, 2 * Math.PI);
    this.#context.fill();
  }
}
