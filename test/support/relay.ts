import { once } from 'node:events';
import net from 'node:net';
import { Transform } from 'node:stream';

/** Stands between two programs of a test like a piece of network, which can be slow or be cut. */
export class Relay {
  /** In each direction, for all connections together. */
  bytesPerSecond = Infinity;
  /** In both directions. */
  carried = 0;
  /** Every connection is cut, once, in the middle of the bytes that take `carried` past this. */
  cutAt = Infinity;
  cuts = 0;
  readonly #sockets = new Set<net.Socket>();
  readonly #busyUntil = { there: 0, back: 0 };
  readonly #server;

  constructor(target: net.NetConnectOpts) {
    this.#server = net.createServer({ noDelay: true }, (near) => {
      const far = net.connect(target).setNoDelay();
      for (const socket of [near, far]) {
        this.#sockets.add(socket);
        socket.on('error', () => {}).on('close', () => [near, far].forEach((end) => end.destroy()));
      }
      near.pipe(this.#wire('there')).pipe(far).pipe(this.#wire('back')).pipe(near);
    });
  }

  async listen(place: net.ListenOptions = { host: '127.0.0.1', port: 0 }) {
    await once(this.#server.listen(place), 'listening');
    return this;
  }

  get port() {
    return (this.#server.address() as net.AddressInfo).port;
  }

  close() {
    this.#server.close();
    this.#cut();
  }

  #cut() {
    for (const socket of this.#sockets) socket.destroy();
    this.#sockets.clear();
  }

  #wire(direction: 'there' | 'back') {
    return new Transform({
      transform: (chunk: Buffer, _, pass) => {
        this.carried += chunk.length;
        if (this.carried > this.cutAt) {
          [this.cutAt, this.cuts] = [Infinity, this.cuts + 1];
          return this.#cut();
        }
        const now = performance.now();
        // A timer that came a little late costs no bandwidth.
        const start = Math.max(now - 5, this.#busyUntil[direction]);
        const wait = (this.#busyUntil[direction] = start + (1000 * chunk.length) / this.bytesPerSecond) - now;
        if (wait > 0) setTimeout(pass, wait, null, chunk);
        else pass(null, chunk);
      },
    });
  }
}
