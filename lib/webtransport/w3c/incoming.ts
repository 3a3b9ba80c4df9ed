import { Queue } from '../../bytes/index.js';
import { closeReadable } from './web-streams.js';

/** How a session ended. `closeInfo` is there if it ended cleanly. */
export interface Ending {
  readonly error: unknown;
  readonly closeInfo?: { closeCode: number; reason: string };
}

type Controller<T> = ReadableStreamDefaultController<T> & { byobRequest?: ReadableStreamBYOBRequest | null };

/** A queue behind a readable that is made on first use. An item becomes a chunk only when a read waits for it. */
export abstract class Incoming<Item, Chunk> {
  readonly queue = new Queue<Item>();
  protected cancelled = false;
  readonly #type: 'bytes' | undefined;
  #readable: ReadableStream<Chunk> | undefined;
  #controller: Controller<Chunk> | undefined;
  #wanted = false;
  #ending: Ending | undefined;

  constructor(type?: 'bytes') {
    this.#type = type;
  }

  get readable(): ReadableStream<Chunk> {
    this.#readable ??= new ReadableStream<Chunk>(
      {
        type: this.#type,
        start: (controller: Controller<Chunk>): void => {
          this.#controller = controller;
          if (this.#ending) this.end(this.#ending);
        },
        pull: (): void => {
          this.#wanted = true;
          this.deliver();
        },
        cancel: (): void => {
          this.cancelled = true;
          while (this.queue.length > 0) this.discard?.(this.queue.shift() as Item);
        },
      } as object,
      { highWaterMark: 0 },
    );
    return this.#readable;
  }

  end(ending: Ending): void {
    this.#ending = ending;
    this.queue.clear();
    if (!this.#controller) return;
    if (ending.closeInfo) closeReadable(this.#controller);
    else this.#controller.error(ending.error);
  }

  /** Removes the item at the front, and returns its chunk. Assumes that there is an item. */
  take(view?: ArrayBufferView | null): Chunk | undefined {
    return this.toChunk(this.queue.shift() as Item, view);
  }

  /** Undefined if the item is to be skipped. */
  protected abstract toChunk(item: Item, view: ArrayBufferView | null | undefined): Chunk | undefined;
  protected discard?(item: Item): void;

  protected deliver(): void {
    const controller = this.#controller;
    while (controller && this.#wanted && this.queue.length > 0) {
      try {
        const chunk = this.take(controller.byobRequest?.view);
        if (chunk === undefined) continue;
        this.#wanted = false;
        controller.enqueue(chunk);
      } catch (error) {
        this.cancelled = true;
        this.end({ error });
      }
    }
  }
}
