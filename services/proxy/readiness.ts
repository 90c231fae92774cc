// `/readyz` tells a load balancer whether to send requests to this proxy. It answers from memory, with no call on the
// bus. It does not report the store's health: all proxies would then be taken out at once, while reads still work.
import type { BusConnection } from '#bus';
import type { ActorContext, StoreError } from '#protocol';
import type { Device, Policy } from '#ring';
import type { FrontEnd, HttpReply, HttpRequest } from './http/types.js';

function plainReply(status: number, body: string): HttpReply {
  return { status, headers: { 'Content-Type': 'text/plain', 'Cache-Control': 'no-store' }, body };
}

/** A proxy listens only once it has the store's settings, so they need no check. */
export class ReadinessProbe implements FrontEnd {
  readonly isProbe = true;
  isStopping = false;
  #loggedProblem: string | undefined;

  constructor(
    private readonly context: Pick<ActorContext, 'directory' | 'topology' | 'log'>,
    private readonly nats: Pick<BusConnection, 'isConnected'> | undefined,
  ) {}

  /** HAProxy probes with OPTIONS by default, so the method does not matter. */
  matches({ path }: HttpRequest): boolean {
    return path === '/readyz';
  }

  async handle(): Promise<HttpReply> {
    const problem = this.#problem();
    if (problem !== this.#loggedProblem) {
      if (problem) this.context.log.warn({ reason: problem }, 'the proxy is not ready');
      else this.context.log.info('the proxy is ready');
      this.#loggedProblem = problem;
    }
    return problem ? plainReply(503, problem) : plainReply(200, 'OK');
  }

  refuse(_: HttpRequest, { status, message }: StoreError): HttpReply {
    return plainReply(status, message);
  }

  #problem(): string | undefined {
    const { directory, topology } = this.context;
    if (this.isStopping) return 'The proxy is shutting down.';
    if (this.nats && !this.nats.isConnected) return 'The proxy is not connected to NATS.';
    if (topology.current.policies.some((policy) => this.#mayRead(policy))) return undefined;
    if (directory.members('storage').length === 0) return 'The proxy hears no storage process.';
    return 'The proxy hears too few working devices to read any object.';
  }

  #mayRead(policy: Policy): boolean {
    const { devices } = this.context.topology.current.ring(policy.index);
    let missing = policy.kind === 'erasure_coding' ? policy.k : 1;
    return devices.some((device) => this.#isServing(device) && --missing === 0);
  }

  #isServing({ id }: Device): boolean {
    const { directory } = this.context;
    const report = directory.owner(id)?.report;
    return !!report && report.state !== 'down' && directory.liveness(id) !== 'silent';
  }
}
