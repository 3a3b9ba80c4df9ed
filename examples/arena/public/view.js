// Draws what the server says. It knows none of the rules.
import { HEIGHT, SHIP_RADIUS, WIDTH } from './layout.js';

const TRAIL_LENGTH = 26;
const SPARK_TIME = 600;
const GRID = 40;

export const colorOf = (hue, alpha = 1) => `hsl(${hue} 90% 68% / ${alpha})`;

export class View {
  ownId;
  roster = new Map();
  ships = new Map();
  #orbs = [];
  #sparks = [];
  #context;

  constructor(canvas) {
    this.#context = canvas.getContext('2d');
    this.#context.scale(canvas.width / WIDTH, canvas.height / HEIGHT);
    requestAnimationFrame(this.#draw);
  }

  update({ ships, orbs }) {
    const entries = ships.map(([id, x, y, score]) => {
      const trail = [{ x, y }, ...(this.ships.get(id)?.trail ?? [])].slice(0, TRAIL_LENGTH);
      return [id, { id, x, y, score, trail }];
    });
    this.ships = new Map(entries);
    this.#orbs = orbs;
  }

  addSpark(spark) {
    const now = performance.now();
    this.#sparks = [...this.#sparks.filter(({ time }) => now - time < SPARK_TIME), { ...spark, time: now }];
  }

  /** State and news travel apart, so a ship can be there before its name is. */
  players() {
    return [...this.ships.values()]
      .filter(({ id }) => this.roster.has(id))
      .map((ship) => {
        const { name, hue } = this.roster.get(ship.id);
        return { ...ship, hue, label: ship.id === this.ownId ? `${name} (you)` : name };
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

  #drawSpark({ x, y, hue, time }) {
    const age = (performance.now() - time) / SPARK_TIME;
    for (let ray = 0; ray < 12 && age < 1; ray++) {
      const [angle, reach] = [(ray * Math.PI) / 6, 12 + 44 * Math.sqrt(age)];
      this.#disc(x + Math.cos(angle) * reach, y + Math.sin(angle) * reach, 3 * (1 - age), colorOf(hue));
    }
  }

  #drawShip({ id, x, y, hue, label, trail }) {
    const context = this.#context;
    trail.forEach((point, index) => {
      this.#disc(point.x, point.y, SHIP_RADIUS * (1 - index / TRAIL_LENGTH), colorOf(hue, 0.07));
    });
    this.#glow(x, y, 2.6 * SHIP_RADIUS, hue);
    this.#disc(x, y, SHIP_RADIUS, colorOf(hue));
    this.#disc(x, y, SHIP_RADIUS - 4, '#0a0e19');
    this.#disc(x, y, 6, id === this.ownId ? '#fff' : colorOf(hue));
    Object.assign(context, { font: '600 13px system-ui, sans-serif', textAlign: 'center', fillStyle: '#e6ebf5' });
    context.fillText(label, Math.min(WIDTH - 55, Math.max(55, x)), y < 50 ? y + 38 : y - 28);
  }

  #glow(x, y, radius, hue) {
    const gradient = this.#context.createRadialGradient(x, y, 0, x, y, radius);
    gradient.addColorStop(0, colorOf(hue, 0.5));
    gradient.addColorStop(1, colorOf(hue, 0));
    this.#disc(x, y, radius, gradient);
  }

  #disc(x, y, radius, fill) {
    this.#context.fillStyle = fill;
    this.#context.beginPath();
    this.#context.arc(x, y, radius, 0, 2 * Math.PI);
    this.#context.fill();
  }
}
