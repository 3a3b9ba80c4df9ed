import type { Server as NodeServer } from 'node:https';
import { warnOnce } from '../insight/index.js';
import { QuillonServer, withOptionalUdp } from './server.js';

type ServerClass = typeof NodeServer;

/** Has each member that Quillon's class defines, and passes it on to the class that made the object. */
function switchingPrototype(nodePrototype: NodeServer): object {
  const memberOf = (server: object, name: string): unknown =>
    Reflect.get(QuillonServer.hasMade(server) ? QuillonServer.prototype : nodePrototype, name, server);
  const prototype = Object.create(nodePrototype);
  for (const [name, { get }] of Object.entries(Object.getOwnPropertyDescriptors(QuillonServer.prototype))) {
    function read(this: object): unknown {
      return memberOf(this, name);
    }
    function call(this: object, ...args: unknown[]): unknown {
      return Reflect.apply(memberOf(this, name) as () => unknown, this, args);
    }
    // Only an object of Quillon's class has what Node's class lacks.
    if (get || !(name in nodePrototype))
      Object.defineProperty(prototype, name, { configurable: true, get: read, set: shadow(name) });
    else Object.defineProperty(prototype, name, { configurable: true, writable: true, value: call });
  }
  return prototype;
}

/** A program may use such a name for something of its own. */
function shadow(name: string): (this: object, value: unknown) => void {
  return function (this: object, value: unknown): void {
    Object.defineProperty(this, name, { value, configurable: true, enumerable: true, writable: true });
  };
}

/**
 * What takes the place of `https.Server`. Its options decide whether an object is Quillon's or Node's, and a subclass
 * must work for both, so this is neither's subclass.
 */
export function standInForServer(Node: ServerClass): ServerClass {
  function construct(args: unknown[], target: typeof Server): object {
    try {
      return withOptionalUdp(Reflect.construct(QuillonServer, args, target));
    } catch (error) {
      // If Node refuses the options too, the program gets the error that it would have got.
      const server = Reflect.construct(Node, args, target);
      warnOnce('QUILLON_TCP_ONLY', `An https server stays Node's own, without HTTP/3: ${(error as Error).message}`);
      return server;
    }
  }

  function Server(this: unknown, ...args: unknown[]): unknown {
    if (new.target || !(this instanceof Node)) return construct(args, new.target ?? Server);
    // `https.Server.call(this)`, as with `util.inherits`. The object exists already, and cannot become Quillon's.
    warnOnce('QUILLON_TCP_ONLY', "An https server stays Node's own, without HTTP/3: it inherits without `class`");
    return Reflect.apply(Node, this, args);
  }

  Server.prototype = switchingPrototype(Node.prototype);
  Server.prototype.constructor = Server;
  Object.defineProperty(Server, Symbol.hasInstance, {
    value(this: unknown, value: unknown): boolean {
      return Function.prototype[Symbol.hasInstance].call(this === Server ? Node : this, value);
    },
  });
  return Object.setPrototypeOf(Server, Node);
}
