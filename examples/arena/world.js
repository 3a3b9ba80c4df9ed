// The rules of the game. Only the server runs them.
import { HEIGHT, SHIP_RADIUS, WIDTH } from './public/layout.js';

/** @import { Player, Point, State } from './public/layout.js' */
/** @typedef {Player & Point & { isBot: boolean, score: number, direction: number[], vx: number, vy: number }} Ship */

const ORBS = 18;
const ORB_RADIUS = 7;
const THRUST = 1100;
const DRAG = 3.2;
const BOT_EFFORT = 0.45;

const randomPlace = () => ({ x: 40 + Math.random() * (WIDTH - 80), y: 40 + Math.random() * (HEIGHT - 80) });
/** @type {(a: Point, b: Point) => number} */
const distance = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);

export class World {
  /** @type {Set<Ship>} */
  ships = new Set();
  #orbs = Array.from({ length: ORBS }, randomPlace);
  #nextId = 1;

  /** @param {string} [botName] */
  addShip(botName) {
    const id = this.#nextId++;
    const name = botName ?? `Player ${id}`;
    const atRest = { direction: [0, 0], vx: 0, vy: 0 };
    const ship = { id, name, isBot: Boolean(botName), hue: (id * 137) % 360, score: 0, ...randomPlace(), ...atRest };
    this.ships.add(ship);
    return ship;
  }

  /**
   * Moves on by `seconds`, and calls `onPickup` for each orb that is taken.
   * @param {number} seconds
   * @param {(ship: Ship, orb: Point) => void} onPickup
   */
  step(seconds, onPickup) {
    for (const ship of this.ships) {
      if (ship.isBot) this.#steer(ship);
      move(ship, seconds);
      for (const other of this.ships) if (other.id < ship.id) collide(ship, other);
      for (const orb of this.#orbs.filter((each) => distance(ship, each) < SHIP_RADIUS + ORB_RADIUS)) {
        ship.score++;
        onPickup(ship, orb);
        Object.assign(orb, randomPlace());
      }
    }
  }

  /** @returns {State} */
  snapshot() {
    return {
      ships: [...this.ships].map(({ id, x, y, score }) => [id, Math.round(x), Math.round(y), score]),
      orbs: this.#orbs.map(({ x, y }) => [Math.round(x), Math.round(y)]),
    };
  }

  /** @param {Ship} bot */
  #steer(bot) {
    const orb = this.#orbs.reduce((best, each) => (distance(bot, each) < distance(bot, best) ? each : best));
    const scale = BOT_EFFORT / (distance(bot, orb) || 1);
    bot.direction = [(orb.x - bot.x) * scale, (orb.y - bot.y) * scale];
  }
}

/**
 * @param {Ship} ship
 * @param {number} seconds
 */
function move(ship, seconds) {
  ship.vx += (ship.direction[0] * THRUST - ship.vx * DRAG) * seconds;
  ship.vy += (ship.direction[1] * THRUST - ship.vy * DRAG) * seconds;
  ship.x = Math.min(WIDTH - SHIP_RADIUS, Math.max(SHIP_RADIUS, ship.x + ship.vx * seconds));
  ship.y = Math.min(HEIGHT - SHIP_RADIUS, Math.max(SHIP_RADIUS, ship.y + ship.vy * seconds));
}

/**
 * Ships that touch and are closing in swap their speeds along the line between them.
 * @param {Ship} a
 * @param {Ship} b
 */
function collide(a, b) {
  const gap = distance(a, b);
  if (gap === 0 || gap >= 2 * SHIP_RADIUS) return;
  const [nx, ny] = [(b.x - a.x) / gap, (b.y - a.y) / gap];
  const closing = Math.max(0, (a.vx - b.vx) * nx + (a.vy - b.vy) * ny);
  a.vx -= closing * nx;
  a.vy -= closing * ny;
  b.vx += closing * nx;
  b.vy += closing * ny;
}
