// The run of a client's request, from its arrival to the end of its reply. Its outcome is what the client got. It holds
// on to some of the PUTs and GETs that served it, and they hold on to it, so that none is ever shown without its verdict.
import type { TracedRun, Trouble } from '#protocol';
import type { RequestDescription, RequestFailure, RequestTrace } from '#runtime';
import { Recording, type RecordingSink } from './recording.js';

/** How many of its first runs a request holds. It holds as many again that went wrong. */
const MAX_PARTS = 8;
const MAX_METHOD = 32;
const READS = ['GET', 'HEAD', 'LIST'];

function endOf(method: string, status: number, failure: RequestFailure | undefined): string {
  if (!failure) return 'answered';
  if (failure.isCut) return 'brokenOff';
  if ((status < 400 ? failure.status : status) === 404 && READS.includes(method)) return 'missing';
  if (status < 400) return 'reportedFailure';
  return status < 500 ? 'refused' : 'failed';
}

export class RequestRecording extends Recording implements RequestTrace {
  readonly parts: Recording[] = [];
  /** Whether devices may have runs of their own for it. */
  writes = false;
  /** Whether it failed by the client's own doing. */
  isRefused = false;
  #facts: RequestDescription | (() => RequestDescription);
  #status: number | undefined;

  constructor(sink: RecordingSink, txn: string, api: string, describe: () => RequestDescription) {
    super(sink, { machine: 'request', txn, lane: api, subject: '' });
    this.#facts = describe;
    this.entered('serving', false, undefined);
  }

  override get subject(): string {
    return this.#known().subject;
  }

  override get request(): TracedRun['request'] {
    const { method, action, waits } = this.#known();
    return {
      method: method.slice(0, MAX_METHOD),
      ...(action && { action }),
      ...(this.#status !== undefined && { status: this.#status }),
      ...(waits && { waits }),
    };
  }

  end(status: number, failure?: RequestFailure): void {
    // From here on nothing holds the request itself, with its headers and its socket.
    const facts = (this.#facts = this.#known());
    this.#status = status;
    this.isRefused = !!failure && failure.status < 500;
    const state = endOf(facts.method, status, failure);
    this.entered(state, true, failure?.cause, state !== 'answered' && state !== 'missing');
  }

  add(part: Recording): void {
    part.parent = this;
    this.writes ||= part.machine === 'put';
    if (this.parts.length < MAX_PARTS) this.parts.push(part);
  }

  /** A part that failed by a rule, such as a condition, says nothing against the devices. */
  heed(part: Recording, trouble: Trouble): void {
    if (trouble === 'slow') return;
    if (this.parts.length < 2 * MAX_PARTS && !this.parts.includes(part)) this.parts.push(part);
    if (part.wasLetDown) this.letDown();
  }

  #known(): RequestDescription {
    return typeof this.#facts === 'function' ? this.#facts() : this.#facts;
  }
}
