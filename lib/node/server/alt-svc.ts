import type { ServerResponse } from 'node:http';
import { http } from '../builtins.js';
import { checkInteger, checkKnownKeys } from '../checks.js';
import { invalidType } from '../errors.js';
import { IS_BUN } from '../runtime.js';
import type { AltSvcOptions, ServerOptions } from './api.js';
import { ALT_SVC_MAX_AGE } from './limits.js';
import type { NodeResponse } from './node-internals.js';

const HAS_ALT_SVC = /\r\nalt-svc:/i;

/** Tells clients on TCP where HTTP/3 is (RFC 7838, RFC 9114 §3.1.1). */
export class AltSvc {
  /** The field's value. Undefined while there is nothing to advertise. */
  value: string | undefined;
  readonly #option: false | string | AltSvcOptions;
  readonly #storeHeader: NodeResponse['_storeHeader'];

  constructor(option: ServerOptions['altSvc'] = true) {
    this.#option = checkOption(option === true ? {} : option);
    const altSvc = this;
    this.#storeHeader = function (this: NodeResponse, statusLine: string, headers: unknown): void {
      (http.ServerResponse.prototype as NodeResponse)._storeHeader.call(this, statusLine, headers);
      if (altSvc.value === undefined || this._header === null || HAS_ALT_SVC.test(this._header)) return;
      this._header = `${this._header.slice(0, -2)}Alt-Svc: ${altSvc.value}\r\n\r\n`;
    };
  }

  /** `port` is the bound UDP port, or undefined once it is closed. */
  setPort(port: number | undefined): void {
    const option = this.#option;
    if (port === undefined || option === false) this.value = undefined;
    else if (typeof option === 'string') this.value = option;
    else this.value = `h3=":${option.port ?? port}"; ma=${option.maxAge ?? ALT_SVC_MAX_AGE}`;
  }

  /**
   * Adds the field to an HTTP/1.1 response, unless the app sets its own. `setHeader` would show in `getHeaders`, and
   * would change how `writeHead` treats repeated fields.
   */
  advertiseOn(res: ServerResponse): void {
    if (this.value === undefined) return;
    // Bun writes the head natively, from the fields that are set.
    if (IS_BUN) res.setHeader('Alt-Svc', this.value);
    else (res as NodeResponse)._storeHeader = this.#storeHeader;
  }
}

function checkOption(option: false | string | AltSvcOptions): false | string | AltSvcOptions {
  if (option === false) return option;
  if (typeof option === 'string') {
    http.validateHeaderValue('altSvc', option);
    return option;
  }
  if (typeof option !== 'object' || option === null) {
    throw invalidType('altSvc', 'true, false, a string or { port, maxAge }', option);
  }
  checkKnownKeys('altSvc', option, ['port', 'maxAge']);
  return {
    port: checkInteger('altSvc.port', option.port, 1, 65_535),
    maxAge: checkInteger('altSvc.maxAge', option.maxAge),
  };
}
