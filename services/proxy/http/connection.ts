import type { Socket } from 'node:net';
import type { Clock } from '#runtime';
import { MAX_HEAD_BYTES, parseHead, ProtocolError, type Head } from './head.js';
import { RequestBody } from './request-body.js';
import { Response } from './response.js';
import type { HttpLimits } from './types.js';
import { Wire } from './wire.js';

const END_OF_HEAD = '\r\n\r\n';
const MAX_EMPTY_LINES = 16;
/** How long the rest of a refused body is read and dropped, so that its sender gets to see the refusal. */
const LINGER_MS = 10_000;
const MAX_QUIET_LINGER_MS = 2000;

export interface HttpExchange {
  head: Head;
  body: RequestBody;
  response: Response;
  socket: Socket;
}

/** One client's requests, one after another. */
export class HttpConnection {
  readonly #wire: Wire;
  readonly #stallLimit: { clock: Clock; stallMs: number };
  #idle = false;
  #isLastReply = false;
  #closing = false;

  constructor(
    private readonly socket: Socket,
    private readonly clock: Clock,
    private readonly limits: HttpLimits,
  ) {
    this.#wire = new Wire(socket, clock);
    this.#stallLimit = { clock, stallMs: limits.stallMs };
  }

  /** Resolves when the connection has closed. */
  async serve(answer: (exchange: HttpExchange) => Promise<void>): Promise<void> {
    try {
      let head = await this.#readHead(this.limits.headersMs);
      while (head && (await this.#exchange(head, answer))) head = await this.#readHead(this.limits.idleMs);
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      const response = new Response(
        this.#wire,
        { method: '', legacy: false, headers: {} },
        this.#stallLimit,
        () => false,
      );
      await response.send({
        status: error.status,
        headers: { 'Content-Type': 'text/plain' },
        body: error.message,
      });
    } finally {
      await this.#close();
    }
  }

  /** Makes the next reply the last. It says so, which spares the client a race with the closing of the connection. */
  closeAfterReply(): void {
    this.#isLastReply = true;
  }

  /** Takes no further request. */
  drain(): void {
    this.#closing = true;
    if (this.#idle && this.socket.writableLength === 0) this.abort();
  }

  abort(): void {
    this.socket.destroy();
  }

  /** Says whether another request may follow. */
  async #exchange(head: Head, answer: (exchange: HttpExchange) => Promise<void>): Promise<boolean> {
    // A connection on which `100 Continue` was expected and never sent is not kept. botocore would give this
    // reply's status to its next request there.
    let owesContinue = head.expectsContinue;
    const response = new Response(this.#wire, head, this.#stallLimit, () => {
      body.skipIfArrived();
      return head.keepAlive && body.complete && !owesContinue && !this.#isLastReply && !this.#closing;
    });
    const invite = (): void => {
      if (owesContinue) response.writeContinue();
      owesContinue = false;
    };
    const body: RequestBody = new RequestBody(this.#wire, head, this.#stallLimit, invite);
    // An empty body costs nothing to send, so its client need not wait for the request to be accepted.
    if (body.complete) invite();
    await answer({ head, body, response, socket: this.socket });
    body.release();
    return response.keepAlive && !this.#closing && !this.socket.destroyed;
  }

  /** Undefined when no further request comes. */
  async #readHead(idleMs: number): Promise<Head | undefined> {
    const wire = this.#wire;
    this.#idle = true;
    if (!wire.hasInput && !wire.ended) await wire.input(idleMs);
    this.#idle = false;
    if (!wire.hasInput) return undefined;

    const deadline = this.clock.elapsed() + this.limits.headersMs;
    let text = '';
    let tail = '';
    let emptyLines = 0;
    for (;;) {
      const piece = wire.takeThrough(END_OF_HEAD, MAX_HEAD_BYTES + 1 - text.length);
      const recent = tail + piece;
      const at = recent.indexOf(END_OF_HEAD);
      if (at >= 0) {
        wire.putBack(recent.slice(at + END_OF_HEAD.length));
        // Some clients send empty lines after a body.
        const head = (text + piece).slice(0, text.length - tail.length + at).replace(/^\r\n/, '');
        if (head) return parseHead(head);
        if ((emptyLines += 2) > MAX_EMPTY_LINES) throw new ProtocolError(400, 'The request is empty lines.');
        [text, tail] = ['', ''];
      } else {
        if (recent.includes('\n\n')) throw new ProtocolError(400, 'Lines must end with CR LF.');
        text += piece;
        tail = recent.slice(1 - END_OF_HEAD.length);
      }
      if (text.length > MAX_HEAD_BYTES)
        throw new ProtocolError(400, `The headers are over ${MAX_HEAD_BYTES} bytes.`);
      if (wire.hasInput) continue;
      if (wire.ended) return undefined;
      if (await wire.input(deadline - this.clock.elapsed())) continue;
      if (text === '' || text === '\r\n') return undefined;
      throw new ProtocolError(408, 'The headers did not arrive in time.');
    }
  }

  /** Closing a socket with unread bytes resets it, and the client would lose the answer. */
  async #close(): Promise<void> {
    const { socket, clock } = this;
    const wire = this.#wire;
    if (socket.destroyed) return;
    const cancel = clock.after(this.limits.stallMs, () => socket.destroy());
    const flushed = new Promise((resolve) => socket.once('close', resolve).end(() => resolve(undefined)));
    const deadline = clock.elapsed() + LINGER_MS;
    while (clock.elapsed() < deadline) {
      if (!wire.take() && (wire.ended || !(await wire.input(MAX_QUIET_LINGER_MS)))) break;
    }
    await flushed;
    cancel();
    socket.destroy();
  }
}
